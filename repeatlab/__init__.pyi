from . import paper as paper
from .bits import to_text as to_text
from .bits import trim as trim
from .capacity.bounds import capacity_bounds as capacity_bounds
from .capacity.estimate import information_rate as information_rate
from .capacity.estimate import optimise_source as optimise_source
from .capacity.exact import block_capacity as block_capacity
from .capacity.proof.certificate import load_certificate as load_certificate
from .capacity.runs import drinea_mitzenmacher as drinea_mitzenmacher
from .capacity.sources import MarkovSource as MarkovSource
from .capacity.sources import RunSource as RunSource
from .channels import Channel as Channel
from .channels import channel as channel
from .channels import read_channel as read_channel
from .codec.concatenated import Code as Code
from .codec.concatenated import load_code as load_code
from .codec.inner.own import InnerCode as InnerCode
from .lab.designing import design as design
from .lab.intervals import interval as interval
from .lab.intervals import mean_interval as mean_interval
from .lab.plots import plot_frequency as plot_frequency
from .lab.study import Study as Study
from .lab.sweeps import sweep as sweep
from .lab.trials import failure_curve as failure_curve
from .trellis.likelihood import log_likelihood as log_likelihood

__version__: str
