# The public names. lazy_loader reads this file, and imports each on first use.

from . import rules as rules, terms as terms
from .audit.evaluation import Buyer as Buyer, Evaluation as Evaluation, evaluate as evaluate
from .domain.envy import envy_graph as envy_graph
from .domain.market import Market as Market, Rival as Rival
from .domain.menu import (
    Choices as Choices,
    Contract as Contract,
    Draw as Draw,
    Menu as Menu,
    direct_menu as direct_menu,
    open_only as open_only,
)
from .domain.rules import BrokenRule as BrokenRule, Rule as Rule
from .domain.scheme import Scheme as Scheme
from .domain.terms import Term as Term
from .errors import (
    AuditError as AuditError,
    EnvyCycleError as EnvyCycleError,
    InputError as InputError,
    LicenceError as LicenceError,
    MenuError as MenuError,
    MenuWarning as MenuWarning,
    MissingExtraError as MissingExtraError,
    NoMenuError as NoMenuError,
    NotApplicableError as NotApplicableError,
    SolverError as SolverError,
    TooLargeError as TooLargeError,
)
from .estimation.choices.checking import HeldOut as HeldOut
from .estimation.choices.designs import questionnaire as questionnaire
from .estimation.choices.fit import Fit as Fit, Forecast as Forecast
from .estimation.choices.learn import learn as learn
from .estimation.estimate import estimate as estimate
from .files.export import export as export
from .files.markets import example as example, read_market as read_market, write_market as write_market
from .files.menus import read_menu as read_menu
from .files.saving import read_result as read_result, save as save
from .methods.steps import StepRun as StepRun
from .modeling.base import Expression as Expression, Model as Model
from .modeling.formulation import Formulation as Formulation
from .modeling.guidance import Guidance as Guidance, Solution as Solution
from .modeling.hooks import OptionalHooks as OptionalHooks
from .modeling.maths import Maths as Maths, maths as maths
from .modeling.options import register_option as register_option
from .modeling.registry import formulation_names as formulation_names, register as register
from .modeling.released import Offer as Offer, StandIn as StandIn
from .runner.extract import extract as extract
from .runner.result import Result as Result, Steps as Steps
from .runner.solve import build as build, solve as solve
from .solvers.quirks import installed_solvers as installed_solvers
from .studies.alternatives import Alternatives as Alternatives, alternatives as alternatives
from .studies.benchmark import benchmark as benchmark
from .studies.checking import Verdict as Verdict, check_formulation as check_formulation
from .studies.compare import Comparison as Comparison, compare as compare
from .studies.curve import size_curve as size_curve
from .studies.publish import best_prices as best_prices, publish as publish
from .studies.published import Published as Published
from .studies.rule_costs import RuleCosts as RuleCosts, rule_costs as rule_costs
from .studies.stress import Movement as Movement, Stress as Stress, stress as stress
from .studies.study import Run as Run, Study as Study, read_study as read_study
from .studies.sweep import Sweep as Sweep, read_sweep as read_sweep, sweep as sweep
from .support.watch import Progress as Progress, Watch as Watch
from .theory.catalogue import (
    CATALOGUE as CATALOGUE,
    known_market as known_market,
    partition as partition,
    partition_split as partition_split,
    proposition_4_2 as proposition_4_2,
    proposition_4_4 as proposition_4_4,
)
from .theory.fptas import approximate as approximate
from .theory.ladder import Ladder as Ladder
from .theory.random_markets import random_market as random_market
from .theory.ratios import h_mu as h_mu
from .theory.transforms import (
    direct_prices as direct_prices,
    mandatory_to_upfront as mandatory_to_upfront,
    open_top_contract as open_top_contract,
    to_free_or_barred as to_free_or_barred,
    to_upfront_lotteries as to_upfront_lotteries,
    two_type_prices as two_type_prices,
)
from .views.charts import (
    plot_comparison as plot_comparison,
    plot_curve as plot_curve,
    plot_fit as plot_fit,
    plot_fragility as plot_fragility,
)
from .views.plots import plot_envy as plot_envy, plot_menu as plot_menu, plot_split as plot_split
from .views.profiles import plot_gaps as plot_gaps, plot_profile as plot_profile
from .views.report import report as report
from .views.simulator import explore as explore
from .views.terminal import show as show

__version__: str
