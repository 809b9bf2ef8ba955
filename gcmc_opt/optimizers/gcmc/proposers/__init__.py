"""The kinds of row, in the order in which they may take a share of a generation."""

from gcmc_opt.optimizers.gcmc.proposers.fits import Fits
from gcmc_opt.optimizers.gcmc.proposers.guesses import Guesses
from gcmc_opt.optimizers.gcmc.proposers.injections import Injections
from gcmc_opt.optimizers.gcmc.proposers.neighbours import Neighbours
from gcmc_opt.optimizers.gcmc.proposers.probes import Probes
from gcmc_opt.optimizers.gcmc.proposers.samples import Samples
from gcmc_opt.optimizers.gcmc.shared import Proposer

PROPOSERS: list[type[Proposer]] = [Fits, Probes, Guesses, Neighbours, Injections, Samples]
