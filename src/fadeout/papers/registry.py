"""The papers that the workflow reproduces."""

from fadeout.papers.assaf2009 import claims as assaf2009
from fadeout.papers.assaf2009.settings import Assaf2009
from fadeout.papers.chen2016 import claims as chen2016
from fadeout.papers.chen2016.settings import Chen2016
from fadeout.papers.dykman2008 import claims as dykman2008
from fadeout.papers.dykman2008.settings import Dykman2008
from fadeout.papers.gottesman2012 import claims as gottesman2012
from fadeout.papers.gottesman2012.settings import Gottesman2012
from fadeout.workflow.paper import Paper

PAPERS = {
    "gottesman2012": Paper(
        label="Gottesman and Meerson (2012)",
        url="https://doi.org/10.1103/PhysRevE.85.021140",
        conclusion="Predators are usually far likelier to die out first than their prey; "
        "under strong predation the two chances can be comparable.",
        settings=Gottesman2012,
        checks=gottesman2012.CHECKS,
    ),
    "chen2016": Paper(
        label="Chen, Huang, Zhang and Li (2016)",
        url="https://arxiv.org/abs/1608.08715",
        conclusion="Near its threshold an epidemic's barrier to extinction grows with the power 2 "
        "if one contact infects, and 3/2 if it takes several.",
        settings=Chen2016,
        checks=chen2016.CHECKS,
    ),
    "dykman2008": Paper(
        label="Dykman, Schwartz and Landsman (2008)",
        url="https://doi.org/10.1103/PhysRevLett.101.078101",
        conclusion="Near R₀ = 1 the barrier to a disease's extinction grows as (R₀ − 1)², "
        "and weak random vaccination raises the rate of extinction exponentially.",
        settings=Dykman2008,
        checks=dykman2008.CHECKS,
    ),
    "assaf2009": Paper(
        label="Assaf, Kamenev and Meerson (2009)",
        url="https://doi.org/10.1103/PhysRevE.79.011127",
        conclusion="A passing catastrophe raises the risk of extinction exponentially, "
        "and the action of an instanton gives the exponent.",
        settings=Assaf2009,
        checks=assaf2009.CHECKS,
    ),
}
