"""One estimate of the state: its values, their filter, and what each aiding source remembers."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints, Quaternion
from gnss_ins_ukf.estimation.covariance_form import ExtendedFilter, UnscentedFilter
from gnss_ins_ukf.estimation.filter import Filter, Model, Projection
from gnss_ins_ukf.estimation.filter import shallow_copy as shallow_copy
from gnss_ins_ukf.estimation.layout import Block
from gnss_ins_ukf.estimation.screening import REJECTED, Screening, screen
from gnss_ins_ukf.geodesy.earth import STANDARD_GRAVITY_MPS2, enu_axes
from gnss_ins_ukf.geodesy.rotations import matrix_from_quaternion
from gnss_ins_ukf.inertial.condition import Condition
from gnss_ins_ukf.inertial.error_model import propagate
from gnss_ins_ukf.inertial.lever_arm import keep_antenna_errors
from gnss_ins_ukf.inertial.manoeuvre import Manoeuvre, discount_noise, judge_manoeuvre
from gnss_ins_ukf.inertial.memory import Memory
from gnss_ins_ukf.inertial.model import InertialModel
from gnss_ins_ukf.inertial.state import ANGLES, ATTITUDE, NAVIGATION_SIZE, POSITION, POSITIONS
from gnss_ins_ukf.inertial.strapdown import carry_errors
from gnss_ins_ukf.inertial.vectors import (
    block_times,
    dot,
    exponential,
    inverse,
    load,
    logarithm,
    multiply,
    scaled,
)
from gnss_ins_ukf.jit import kernel

NO_ROWS: Ints = np.empty(0, np.int64)
_SMALL_TURN_RAD, _SLIGHT_DELAY_S = 2e-3, 0.02
_NEGLIGIBLE = 1e-30  # a variance that lets noise on a few states be factored
_MISFIT_PER_ROW, _MISFIT_MARGIN = 3.0, 40.0
_SLIP_STEPS_MPS = (0.03, 0.12, 0.5, 2.0, 8.0)
_SLIP_SHAPE = np.repeat([0.5, 1.0, 0.02], 3)  # m, m/s and rad for each m/s


class Measurement(NamedTuple):
    """observed = model(core errors) + linear @ state + noise, for m rows."""

    source: str
    model: Model
    observed: Floats
    linear: Floats  # (m, n), on the state's values and not only their errors
    variance: Floats
    gates: Floats  # (m, 2): the sigmas past which a row is de-weighted, and rejected
    # (m, c): errors that rows share, to be differenced away before the update
    common_modes: Floats | None = None
    may_overrule: bool = False  # the rows check each other, so they outrank the prediction
    is_whole: bool = False  # if one row is rejected, all are
    held: Floats | None = None  # orthonormal rows of the core, which the update must not correct
    # For rows whose errors repeat earlier ones: each is screened by its own variance, but fused
    # with that times this.
    repeats: Floats | None = None


class Outcome(NamedTuple):
    """The one record that every source reports its innovations in."""

    time_ns: int
    measurement: Measurement
    innovation: Floats
    screening: Screening
    slip_mps: float  # how wrong the predicted velocity had to be taken to be; mostly 0
    used: int
    total_used: int
    total_rejected: int


class Estimate:
    """Errors are fed back after each update, so the filter's own mean stays zero."""

    def __init__(
        self,
        model: InertialModel,
        kalman: Filter,
        time_ns: int,
        values: Floats,
        attitude: Quaternion,
    ) -> None:
        self.model, self.filter, self.layout = model, kalman, model.layout
        self.time_ns = time_ns  # by the IMU's stamps
        self.values, self.attitude = values, attitude
        self.memory = Memory()
        self.outcomes: dict[str, Outcome] = {}
        self.cost = 0.0  # minus twice the log-likelihood of all it has fused
        self.suspended: frozenset[str] = frozenset()  # sources that are tested, but not fused
        self.manoeuvre = Manoeuvre()
        self.false_acceleration_mps2 = 0.0  # see `judge_manoeuvre`
        self.lacks_heading = False  # as of the latest sample: it is a guess, or one of a search
        self.fixes_are_late = False  # so the output is on the IMU's clock
        # Since the heading was last set: its corrections, and the travel along the body's x axis.
        self.heading_corrected_rad = self.forward_m = 0.0
        self.condition: Condition | None = None
        self._second_order_noise = (0.0, 0.0)
        self._heading_turn_rad = 0.0
        self.settle_antenna()

    def copy(self) -> "Estimate":
        copied = shallow_copy(self)
        copied.filter, copied.values = shallow_copy(self.filter), self.values.copy()
        copied.memory, copied.outcomes = Memory(self.memory), self.outcomes.copy()
        return copied

    def adopt(self, trial: "Estimate") -> None:
        """Become a copy that fused the same data another way. The first miss stays in the cost."""
        vars(self).update(vars(trial), cost=self.cost)

    def ecef_from_body(self) -> Floats:
        return matrix_from_quaternion(np.array(self.attitude))

    def up_ecef(self) -> Floats:
        return np.array(enu_axes(self.values[POSITIONS].tolist())[2])

    def heading_variance(self) -> float:
        return _heading_variance(self.values, self.filter.core_covariance())

    def tilt_variance(self) -> float:
        """Return the sum of the two tilts' variances."""
        total = self.filter.core_covariance()[ANGLES, ANGLES].trace()
        return max(float(total) - self.heading_variance(), 0.0)

    def allow_for_large_angles(self, allow: bool = True) -> None:
        """Add, as velocity noise, the second-order terms of the present attitude doubt.

        An error of heading shortens horizontal accelerations, and a tilt shortens gravity.
        """
        self._second_order_noise = (0.0, 0.0)
        if allow:
            heading, tilt = min(self.heading_variance(), 1.0), min(self.tilt_variance(), 1.0)
            self._second_order_noise = heading**2 / 2, (STANDARD_GRAVITY_MPS2 * tilt) ** 2 / 2

    def time_offset_s(self) -> float:
        slot = self.model.slots.time_offset
        return self.values.item(slot) if slot >= 0 else 0.0

    def fix_delay_s(self) -> float:
        return max(-self.time_offset_s(), 0.0) if self.fixes_are_late else 0.0

    def judge_fix_delay(self, is_fix: bool) -> None:
        """Stamps can only be late. So if the IMU's prove early, it is the fixes' that are late."""
        slot, delay_s = self.model.slots.time_offset, -self.time_offset_s()
        if not (is_fix and self.model.estimates_fix_delay and delay_s > _SLIGHT_DELAY_S / 2):
            self.fixes_are_late = False
        elif not self.fixes_are_late:
            sd_s = math.sqrt(self.filter.core_covariance()[slot, slot])
            self.fixes_are_late = delay_s > _SLIGHT_DELAY_S + 2 * sd_s

    def lever_arm_m(self) -> Floats:
        return self.model.lever_arm_of(self.values)

    def origin_body_m(self) -> Floats:
        return self.model.origin_of(self.values)

    def preview(self, row_times_ns: Ints) -> Floats:
        """Return output rows at later times, and change nothing."""
        return self._conditioned().integrate(int(row_times_ns[-1]), row_times_ns)[4]

    def _conditioned(self) -> "Estimate":
        """Return a copy of the core that knows the condition, fit only for output."""
        given = self.condition and self.condition.apply(self.filter, self.layout, self.values)
        if not given:
            return self
        (errors, covariance), shown = given, shallow_copy(self)
        shown.filter, shown.values = ExtendedFilter(covariance), self.values[: len(errors)] + errors
        shown.values[ANGLES] = 0.0
        shown.attitude = multiply(exponential(load(errors, ATTITUDE)), self.attitude)
        return shown

    def integrate(
        self, end_ns: int, row_times_ns: Ints = NO_ROWS
    ) -> tuple[Floats, Quaternion, Floats, Floats, Floats]:
        model = self.model
        return propagate(
            model.history.time_ns, model.history.samples, self.time_ns, end_ns,
            self.values, self.attitude, self.filter.core_covariance(),
            model.noise_density, model.decay_per_s,
            (*model.motion_noise, *self._second_order_noise, model.imu.vibration_share**2),
            -1 if self.fix_delay_s() else model.slots.time_offset,
            model.slots.scale_factors, row_times_ns,
            model.origin_body_m, model.origin_slot,
        )  # fmt: skip

    def advance(self, end_ns: int, row_times_ns: Ints = NO_ROWS) -> Floats:
        """The time update. Returns output rows at `row_times_ns`, which lie on the way."""
        if self.condition and len(row_times_ns):
            rows = self.preview(row_times_ns)
            self.advance(end_ns)
            return rows
        values, attitude, transition, noise, rows = self.integrate(end_ns, row_times_ns)
        span_s, layout, shift = (end_ns - self.time_ns) * 1e-9, self.layout, None
        if span_s == 0:
            return rows
        model, position = self.model, load(values, POSITION)
        self.manoeuvre = Manoeuvre(
            *judge_manoeuvre(
                model.history.time_ns, model.history.samples, self.time_ns, end_ns, transition,
                position, self.manoeuvre.turned_mps2, model.imu.accel_noise,
                model.imu.vibration_share, self.false_acceleration_mps2,
            )
        )  # fmt: skip
        if model.total_state:
            shift, transition, curvature = self._carry_sigma_points(end_ns, transition)
            noise, transition = noise + curvature, np.ascontiguousarray(transition)
        discount_noise(transition, position, self.manoeuvre.share)
        if model.has_lever_arm:
            keep_antenna_errors(
                transition, *self._uncorrected, self.attitude, self.lever_arm_m(),
                self.model.slots.lever_arm,
            )  # fmt: skip
        decay, tail_sd = _age_tail(values, layout.tail_decay_per_s, layout.tail_walk, span_s)
        self.filter.predict(transition, noise, decay, tail_sd)
        self.time_ns, self.values, self.attitude = end_ns, values, attitude
        self.settle_antenna()
        if shift is not None:
            self._move_by(np.concatenate([shift, np.zeros(len(decay))]))
        return rows

    def settle_antenna(self) -> None:
        """Call after a change of attitude or lever arm that the covariance already allows for."""
        self._uncorrected = self.attitude, self.lever_arm_m()

    def settled_antenna(self) -> tuple[Quaternion, Floats]:
        """Return the attitude and lever arm that the position's error refers to."""
        return self._uncorrected

    def _carry_sigma_points(self, end_ns: int, transition: Floats) -> tuple[Floats, Floats, Floats]:
        def move(errors: Floats) -> Floats:
            history, moved = self.model.history, errors @ transition.T  # exact for the rest
            moved[:, :NAVIGATION_SIZE] = carry_errors(
                history.time_ns, history.samples, self.time_ns, end_ns,
                self.values, self.attitude, self.model.slots.scale_factors, errors,
            )  # fmt: skip
            return moved

        assert isinstance(self.filter, UnscentedFilter)
        return self.filter.linearise(move)

    def fuse(self, measurement: Measurement) -> Outcome:
        """The measurement update, after screening each row."""
        source, observed = measurement.source, measurement.observed
        common_modes, may_overrule, is_whole, held, repeats = measurement[6:]
        projection, innovation, screening = self._screen(measurement)
        is_suspended = source in self.suspended
        self.cost += 0.0 if is_suspended else screening.cost
        # Rows that agree with each other pass the screening even when the prediction is what is
        # wrong, after a shock, say. Fused as they are, they would bend the biases for minutes.
        slip_mps = 0.0
        for step_mps in _SLIP_STEPS_MPS if may_overrule else ():
            if screening.misfit < _MISFIT_PER_ROW * len(observed) + _MISFIT_MARGIN:
                break
            slip_mps = step_mps
            self.widen(slice(NAVIGATION_SIZE), np.diag((slip_mps * _SLIP_SHAPE) ** 2))
            projection, innovation, screening = self._screen(measurement)
        rejected = screening.verdict.tolist().count(REJECTED)
        if is_suspended or (rejected and is_whole):
            rejected = len(observed)
        used, before = len(observed) - rejected, self.outcomes.get(source)
        if common_modes is not None:
            rows = _whitened_differences(common_modes, screening.variance)
            if len(rows):
                noise = np.ones(len(rows))
                self.feed_back(
                    self.filter.correct(projection.combined(rows), rows @ innovation, noise)
                )
        elif used and held is not None:
            self.feed_back(self._correct_around(held, projection, innovation, screening.variance))
        elif used:
            variance = screening.variance if repeats is None else screening.variance * repeats
            self.feed_back(self.filter.correct(projection, innovation, variance))
        outcome = self.outcomes[source] = Outcome(
            self.time_ns, measurement, innovation, screening, slip_mps, used,
            used + (before.total_used if before else 0),
            rejected + (before.total_rejected if before else 0),
        )  # fmt: skip
        return outcome

    def _correct_around(
        self, held: Floats, projection: Projection, innovation: Floats, variance: Floats
    ) -> Floats:
        """A Schmidt update: the held states keep their values and their own covariance."""
        size, before = self.layout.core_size, self.filter.core_covariance()
        errors = self.filter.correct(projection, innovation, variance)
        lost, axes = np.linalg.eigh(held @ (before - self.filter.core_covariance()) @ held.T)
        count = min(len(innovation), len(held))  # Each row can have told of one direction.
        columns = np.zeros((self.layout.size, count))
        columns[:size] = held.T @ (axes[:, -count:] * np.sqrt(np.maximum(lost[-count:], 0.0)))
        with self.revising():
            self.filter.inflate(columns)
        errors[:size] -= held.T @ (held @ errors[:size])
        return errors

    def screening_of(self, measurement: Measurement) -> Screening:
        """Test a measurement, and change nothing."""
        return self._screen(measurement)[2]

    def _screen(self, measurement: Measurement) -> tuple[Projection, Floats, Screening]:
        _, model, observed, linear, variance, gates = measurement[:6]
        projection = self.filter.project(model, linear)
        innovation = observed - linear.dot(self.values) - projection.regression.mean
        return projection, innovation, screen(innovation, projection.covariance, variance, gates)

    @contextmanager
    def revising(self) -> Iterator[None]:
        """Mark changes as second thoughts about the same truth, which a smoother carries back.

        Otherwise it takes added covariance, and a write to `values`, for a change of the truth.
        No state may come or go meanwhile.
        """
        values, attitude = self.values.copy(), self.attitude
        self.filter.is_revising = True
        yield
        self.filter.is_revising = False
        change = self.values - values
        change[ANGLES] = logarithm(multiply(self.attitude, inverse(attitude)))
        self.filter.note_shift(change)

    def feed_back(self, errors: Floats) -> None:
        self.filter.note_shift(errors)
        self._move_by(errors)

    def _move_by(self, errors: Floats) -> None:
        x, y, z = errors[ANGLES].tolist()
        self.values = self.values + errors
        self.values[ANGLES] = 0.0
        self.attitude = multiply(exponential((x, y, z)), self.attitude)
        # Tilt errors are tied to the body, by its biases. Unless they turn with a correction of
        # heading, the filter takes that correction for a real turn, and learns what is not there.
        px, py, pz = self.values[POSITIONS].tolist()
        radius_m = math.hypot(px, py, pz)
        turn_rad = (x * px + y * py + z * pz) / radius_m
        self._heading_turn_rad += turn_rad
        self.heading_corrected_rad += turn_rad
        if abs(self._heading_turn_rad) > _SMALL_TURN_RAD:
            turn = exponential(scaled((px, py, pz), self._heading_turn_rad / radius_m))
            transition, self._heading_turn_rad = np.eye(self.layout.core_size), 0.0
            transition[ANGLES, ANGLES] = matrix_from_quaternion(np.array(turn))
            self.transform_core(transition)

    def transform_core(self, transition: Floats, noise: Floats | float = 0.0) -> None:
        """Map the core's errors through a matrix and add a covariance, at one instant."""
        tail_size = self.layout.size - self.layout.core_size
        noise = noise + _NEGLIGIBLE * np.eye(len(transition))
        self.filter.predict(transition, noise, np.ones(tail_size), np.zeros(tail_size))

    def widen(self, states: slice, covariance: Floats, forget: bool = False) -> None:
        """Add a covariance to some core states or, to `forget` them, put it in their place."""
        transition = np.eye(self.layout.core_size)
        noise = np.zeros_like(transition)
        noise[states, states] = covariance
        if forget:
            transition[states] = 0.0
        self.transform_core(transition, noise)

    def add_blocks(self, blocks: Sequence[Block]) -> None:
        """Append those of `blocks` that the state lacks, at value zero."""
        blocks = [block for block in blocks if block.name not in self.layout]
        if blocks:
            sd = np.concatenate([block.sd for block in blocks])
            self.layout = self.layout.with_blocks(blocks)
            self.values = np.concatenate([self.values, np.zeros(len(sd))])
            self.filter.append(sd)

    def drop_blocks(self, names: Collection[str]) -> None:
        if any(name in self.layout for name in names):
            self.layout, kept = self.layout.without(names)
            self.values = self.values[kept]
            self.filter.keep(kept)


@kernel
def _age_tail(
    values: Floats, decay_per_s: Floats, walk: Floats, span_s: float
) -> tuple[Floats, Floats]:
    """Let the tail's values decay. Returns their factors, and the noise that they gain."""
    decay, sd, first = np.empty(len(walk)), np.empty(len(walk)), len(values) - len(walk)
    for state in range(len(walk)):
        decay[state], sd[state] = math.exp(-span_s * decay_per_s[state]), walk[state] * span_s**0.5
        values[first + state] *= decay[state]
    return decay, sd


@kernel
def _heading_variance(values: Floats, covariance: Floats) -> float:
    up = enu_axes(load(values, POSITION))[2]
    return dot(up, block_times(covariance, ATTITUDE, ATTITUDE, up))


def _whitened_differences(common_modes: Floats, variance: Floats) -> Floats:
    """Return combinations of the rows with independent unit noise and none of the modes.

    They span the differences against any reference row, and carry their correlation exactly.
    """
    sd = np.sqrt(variance)
    modes = common_modes[:, common_modes.any(axis=0)]
    basis: Floats = np.linalg.qr(modes / sd[:, None], mode="complete")[0]
    return basis[:, modes.shape[1] :].T / sd
