"""Health is earned: acting on what the monitor and the independent checks find."""

import math
from collections.abc import Callable

from gnss_ins_ukf.aiding.gnss.alone import GnssAlone
from gnss_ins_ukf.aiding.gnss.summary import summary_of
from gnss_ins_ukf.aiding.motion import rest
from gnss_ins_ukf.aiding.source import Bends, Source
from gnss_ins_ukf.aiding.sources import SOURCES, source_named
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.navigation import recovery, travel_check
from gnss_ins_ukf.navigation.belief import Belief
from gnss_ins_ukf.navigation.bias_watch import BiasWatch
from gnss_ins_ukf.navigation.monitor import Fit, condemned
from gnss_ins_ukf.solution import Health, Phase, Problem

_MISFIT_HOLD_S, _SIDEWAYS_HOLD_S, _OVERRULED_HOLD_S, _BRIEF_HOLD_S = 5.0, 30.0, 3.0, 1.0
_BIAS_PERIOD_NS, _VELOCITY_NS, _LATELY_NS = 900_000_000, 750_000_000, 5_000_000_000
_GIVEN_SIGMAS, _GIVEN_SLACK_RAD = 3.0, math.radians(3.0)
_OFFER_NS, _TRIAL_S = 2_000_000_000, 15.0
_NO_FIT = Fit()
_HEADING_DOUBTED = Problem(
    "heading_doubted",
    Health.DEGRADED,
    "the accelerations point to another heading; a brisk manoeuvre will settle it",
)
_REVERSED = Problem(
    "gyro_sign",
    Health.FAILED,
    "the vehicle turns the other way than the gyros say: the sign of the yaw rate is reversed; "
    "in the driver, make the axes right-handed, with a left turn positive about z up",
)


def watch_sources(belief: Belief) -> None:
    """Count in whatever the likeliest estimate has just fused."""
    best = belief.estimates[0]
    for source, outcome in best.outcomes.items():
        before = belief.fits.get(source, _NO_FIT)
        if outcome.time_ns <= before.time_ns:
            continue
        fit = before.with_outcome(outcome)
        # One that is about to replace a given heading misfits only because that is wrong.
        offer = belief.heading_offers.get(source)
        is_excused = offer and belief.time_ns - offer[0] < _OFFER_NS
        if is_excused or (source in best.suspended and not _is_telling(belief, SOURCES[source])):
            fit = before._replace(time_ns=outcome.time_ns)
        belief.fits = {**belief.fits, source: fit}
        if fit.is_failing:
            _on_misfit(belief, source)
    _suspend(belief)


def watch_gnss(belief: Belief, alone_of: Callable[[], GnssAlone | None], on_wheels: bool) -> None:
    """Call after an epoch has been fused. `alone_of` gives what it says by itself."""
    best = belief.estimates[0]
    if doubt_m := summary_of(best).glitch_m:
        text = (
            f"the position fixes have jumped by {doubt_m:.1f} m, which the IMU did not feel; the "
            "glitch is ridden through, and followed only if it lasts"
        )
        belief.raise_alarm(Problem("fix_glitch", Health.DEGRADED, text), _BRIEF_HOLD_S)
    if belief.time_ns < belief.heading_check.due_ns or (alone := alone_of()) is None:
        return
    _check_heading(belief, alone, on_wheels)


def watch_velocity(belief: Belief, alone: GnssAlone | None, on_wheels: bool) -> None:
    """A receiver's velocity comes on top of its fixes, which keep their own pace."""
    if alone:
        due_ns, belief.velocity_due_ns = belief.heading_check.due_ns, belief.time_ns + _VELOCITY_NS
        _check_heading(belief, alone, on_wheels)
        belief.heading_check = belief.heading_check._replace(due_ns=due_ns)


def _check_heading(belief: Belief, alone: GnssAlone, on_wheels: bool) -> None:
    best = belief.estimates[0]
    for estimate in belief.estimates:
        rest.note_gnss(estimate, alone)
    _test_given_heading(belief)
    check = belief.heading_check.with_epoch(best, alone, belief.heading_sd_rad())
    belief.heading_check = check
    assert check.yaw
    for estimate in belief.estimates:
        estimate.false_acceleration_mps2 = check.false_acceleration_mps2(belief.time_ns)
    if check.yaw_rate_is_reversed:
        belief.raise_alarm(_REVERSED, _MISFIT_HOLD_S)
    if on_wheels:
        belief.travel = belief.travel.with_yaw(check.yaw, best)
        if belief.travel.strikes >= 2:
            belief.raise_alarm(belief.travel.sideways_problem(best), _SIDEWAYS_HOLD_S)
            _suspend(belief)
    if belief.heading_check.overrules:
        _overrule(belief, f"by {abs(math.degrees(check.yaw.turn_rad)):.0f}°")
    elif belief.heading_check.is_doubtful:
        belief.raise_alarm(_HEADING_DOUBTED, _BRIEF_HOLD_S + summary_of(best).interval_s)


def on_tick(belief: Belief, tick_s: float, on_wheels: bool) -> None:
    best = belief.estimates[0]
    belief.heading_check = belief.heading_check.kept_up(best)
    _watch_biases(belief)
    _test_given_heading(belief)
    if on_wheels and not belief.heading_is_guess and "constraints" not in best.suspended:
        forward_m = [travel_check.count_travel(estimate, tick_s) for estimate in belief.estimates]
        if len(forward_m) == 1 and forward_m[0] < 0:
            belief.raise_alarm(travel_check.backwards_problem(belief.estimates[0]), _BRIEF_HOLD_S)


def _watch_biases(belief: Belief) -> None:
    best = belief.estimates[0]
    if len(belief.estimates) > 1 or belief.phase == Phase.COARSE_ALIGNMENT:
        belief.bias_watch = BiasWatch()
    elif best.time_ns - belief.bias_watch.time_ns > _BIAS_PERIOD_NS:
        watch = belief.bias_watch = belief.bias_watch.with_estimate(best)
        if not watch.has_jumped:
            return
        if watch.is_relapse:
            text = (
                f"the bias of the {'xyz'[watch.worst_axis]} gyro has changed faster than "
                "imu.gyro_bias_instability allows, and is learnt anew; if this recurs, check "
                "imu.grade, and turn off any calibration that the driver does while running"
            )
            belief.raise_alarm(Problem("gyro_bias_jump", Health.DEGRADED, text), _OVERRULED_HOLD_S)
        belief.bias_watch = watch.free_bias(best)


def _test_given_heading(belief: Belief) -> None:
    """It is a measurement like any other, and the corrections since are its innovation."""
    if belief.heading_is_only_given():
        belief.given_sd_rad = max(belief.given_sd_rad, belief.heading_sd_rad())
        corrected_rad = abs(belief.estimates[0].heading_corrected_rad)
        if corrected_rad > _GIVEN_SIGMAS * belief.given_sd_rad + _GIVEN_SLACK_RAD:
            _overrule(belief, f"by {math.degrees(corrected_rad):.0f}° or more")


def _is_telling(belief: Belief, source: Source) -> bool:
    """One that motion has proven wrong needs more than to pass its own tests of a disturbance."""
    needs_heading = source.bends == Bends.HEADING
    return (needs_heading and not _is_about_heading(belief, source)) or source.is_telling(
        belief.estimates[0]
    )


def _is_about_heading(belief: Belief, source: Source) -> bool:
    excess_s = belief.fits.get(source.name, _NO_FIT).excess_s
    return bool(source.is_about_heading and source.is_about_heading(excess_s))


def _on_misfit(belief: Belief, name: str) -> None:
    source = source_named(name)
    # A heading that nothing has checked is the likelier mistake.
    is_new = name not in belief.estimates[0].suspended
    is_travel = source.bends == Bends.MOTION and _is_about_heading(belief, source)
    if is_new and is_travel and belief.heading_is_only_given():
        _overrule(belief, "for the direction of travel")
        return
    _name_misfit(belief, source, name)
    if source.bends == Bends.MOTION:
        belief.heading_check = belief.heading_check.with_suspicion(belief.time_ns)


def _name_misfit(belief: Belief, source: Source, name: str) -> None:
    """A reading that fits cannot say why the earlier ones did not."""
    best, problem = belief.estimates[0], belief.alarms.latest(_misfit_key(name))
    if not problem or best.outcomes[name].screening.verdict.any():
        problem = Problem(_misfit_key(name), Health.DEGRADED, source.misfit_cause(best))
    # Left out, it is tested against a looser estimate, so it can pass and then fail in use.
    trial_s = _TRIAL_S * (source.blocks is not None)
    belief.raise_alarm(problem, _MISFIT_HOLD_S, trial_s)


def _overrule(belief: Belief, how: str) -> None:
    """The sensors that have backed the heading fall with it."""
    best, now_ns = belief.estimates[0], belief.time_ns
    if belief.heading_is_only_given():
        text = f"{belief.heading_giver()} was wrong {how}, so the heading is found from motion"
    else:
        text = (
            f"the heading was wrong {how} and has been overruled; if this recurs, check the sign "
            "and unit of each gyro, imu.mounting_rpy, imu.grade and aiding.nhc"
        )
    belief.raise_alarm(Problem("heading_overruled", Health.DEGRADED, text), _OVERRULED_HOLD_S)
    for name, outcome in best.outcomes.items():
        source = source_named(name)
        has_backed = outcome.used and now_ns - outcome.time_ns < _LATELY_NS
        gave_it = name == belief.heading_given_by
        if source.sampling and source.is_about_heading and (has_backed or gave_it):
            belief.fits = {**belief.fits, name: condemned(now_ns)}
            best.suspended |= {name}
            _name_misfit(belief, source, name)
    recovery.restart_heading(belief)


def _misfit_key(source: str) -> str:
    return f"{source}_misfit"


def _suspend(belief: Belief) -> None:
    """A source that the navigator can do without is only tested while it misfits."""
    alarms, now_ns, best = belief.alarms, belief.time_ns, belief.estimates[0]
    is_well = alarms.are_over(now_ns) and not best.suspended
    if is_well and not any(fit.is_failing for fit in belief.fits.values()):
        return
    suspended = frozenset(
        name
        for name, fit in belief.fits.items()
        if (fit.is_failing or alarms.is_up(_misfit_key(name), now_ns))
        and source_named(name).blocks is not None
    )
    if alarms.is_up(travel_check.SIDEWAYS, now_ns):
        suspended |= {"constraints"}
    if suspended == best.suspended:
        return
    misled_by = [
        SOURCES[name] for name in sorted(suspended - best.suspended) if _has_used(best, name)
    ]
    for estimate in belief.estimates:
        estimate.suspended = suspended
    if any(_undermines_heading(belief, source) for source in misled_by):
        only_heading = all(source.bends == Bends.HEADING for source in misled_by)
        if not (only_heading and recovery.loosen_heading(belief)):
            recovery.restart_heading(belief)
    for estimate in belief.estimates:
        for source in misled_by:
            recovery.forget_what_misled(estimate, source.blocks or (), source.bends)


def _undermines_heading(belief: Belief, source: Source) -> bool:
    if source.bends == Bends.HEADING:  # Its faults are caught before they have turned it far.
        return not belief.heading_check.is_confirmed and _is_about_heading(belief, source)
    return source.is_about_heading is not None


def _has_used(estimate: Estimate, source: str) -> bool:
    return source in estimate.outcomes and estimate.outcomes[source].total_used > 0
