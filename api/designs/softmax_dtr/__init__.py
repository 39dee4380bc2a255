"""The design `softmax_dtr`: the best treatment regime, its value, and recommendations."""

from rdx.api.design import Design, Predictor
from rdx.api.designs.softmax_dtr.findings import estimate
from rdx.api.designs.softmax_dtr.recommend import model_columns, recommend
from rdx.api.designs.softmax_dtr.sample import prepare
from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.datasets.simulators.softmax_dtr import Chain, Paper, Smart

DESIGN = Design(
    spec=RegimeSpec,
    simulators=(Paper, Smart, Chain),
    prepare=prepare,
    estimate=estimate,
    starter={"simulate": "paper", "n": 1000, "seed": 1},
    predictor=Predictor(model_columns, recommend),
)
