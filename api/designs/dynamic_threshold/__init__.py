"""The adapter of `design: dynamic_threshold`."""

from rdx.api.design import Design
from rdx.api.designs.dynamic_threshold.estimation import estimate
from rdx.api.designs.dynamic_threshold.preparing import prepare
from rdx.configs.designs.dynamic_threshold import DynamicThresholdSpec
from rdx.datasets.simulators.dynamic_threshold import Glucose

DESIGN = Design(
    spec=DynamicThresholdSpec,
    simulators=(Glucose,),
    prepare=prepare,
    estimate=estimate,
    starter={"simulate": "glucose", "n": 4000, "seed": 1},
)
