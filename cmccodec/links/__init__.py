"""Models of radio links: whether a profile fits, what it costs, and how packets get lost."""

from cmccodec.links.loss import bursty_loss, random_loss
from cmccodec.links.plan import LinkPlan, largest_budget, plan_link
from cmccodec.links.radios import LINKS, Link
from cmccodec.links.report import LinkReport, assess_links
from cmccodec.links.traffic import Sensor

__all__ = [
    "LINKS",
    "Link",
    "LinkPlan",
    "LinkReport",
    "Sensor",
    "assess_links",
    "bursty_loss",
    "largest_budget",
    "plan_link",
    "random_loss",
]
