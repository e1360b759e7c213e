"""The experiments of the four papers, and those in which sigma points should win."""

from gnss_ins_ukf.evaluation.papers import (
    bias_estimation,
    nonlinear,
    nonsymmetric_ukf,
    ppp_ins,
    reduced_sigma,
)

EXPERIMENTS = {
    "reduced-sigma-srukf": reduced_sigma.EXPERIMENT,
    "nonsymmetric-ukf": nonsymmetric_ukf.EXPERIMENT,
    "bias-estimation": bias_estimation.EXPERIMENT,
    "ppp-ins": ppp_ins.EXPERIMENT,
    "heading": nonlinear.HEADING,
    "close-pseudolite": nonlinear.CLOSE_PSEUDOLITE,
    "nsukf-spreads": nonsymmetric_ukf.SPREADS,
}
