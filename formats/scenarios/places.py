"""Links in the road's own words: street names and postmiles."""

from ...dynamics.scenario import Link, LinkKind, Scenario
from ...errors import InputError
from ..files.names import Names, listed
from .validation import did_you_mean


def find_link(scenario: Scenario, text: str, *kinds: LinkKind) -> Link:
    """The link of one of these kinds that has this id, or else this name."""
    wanted = " or ".join(kind.value.replace("_", "-") for kind in kinds) + " link" * (
        LinkKind.MAINLINE in kinds
    )
    links = [link for link in scenario.links if link.kind in kinds]
    if (link := scenario.link.get(Names(scenario.link).spelt(text))) and link.kind in kinds:
        return link
    named = [each for each in links if each.name.casefold().split() == text.casefold().split()]
    if len(named) > 1:
        raise InputError(f"{text!r} is the name of links {listed(k.id for k in named)}; give the id")
    if named:
        return named[0]
    if link:
        raise InputError(f"link {link.id} is no {wanted}, but of type {link.kind.value}")
    hint = did_you_mean(text, [word for each in links for word in (each.id, each.name) if word])
    raise InputError(f"the road has no {wanted} {text!r}{hint}")
