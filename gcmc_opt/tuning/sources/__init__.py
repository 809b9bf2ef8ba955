"""The sources of the Tuner's points. To add one, write a `Source` and list it here."""

from gcmc_opt.tuning.sources.base import Source
from gcmc_opt.tuning.sources.choices import Leader, Rival
from gcmc_opt.tuning.sources.design import Design
from gcmc_opt.tuning.sources.hypervolume import HypervolumeImprovement
from gcmc_opt.tuning.sources.local import LocalSearch
from gcmc_opt.tuning.sources.model import ExpectedImprovement
from gcmc_opt.tuning.sources.moves import Crossover, Differential, Jump

# Under noise, the last source that has an estimate gives `xfavorite`.
SOURCES: list[type[Source]] = [
    Design,
    HypervolumeImprovement,
    ExpectedImprovement,
    LocalSearch,
    Leader,
    Rival,
    Jump,
    Crossover,
    Differential,
]
