"""Reading the ranking of what differed in an episode, of which only some columns are suspects."""

from linecause.engine.schema.episode import Departure, Episode
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.result import Diagnosis


def is_suspect_in(finding: Finding, episode: Episode) -> bool:
    """A suspect has a slice for each episode that it was named for, and may rank in others too."""
    stretches = {(part.n_products, part.quality) for part in finding.slices if part.flagged}
    return (
        finding.status == "suspect"
        and (episode.n_products, episode.quality) in stretches
        and any(departure.column in finding.columns for departure in episode.departures)
    )


def departure_of(diagnosis: Diagnosis, column: str) -> Departure | None:
    """From the first episode in which the column is a suspect, or else in which it is ranked."""
    own = [finding for finding in diagnosis.findings if column in finding.columns]
    episodes = sorted(diagnosis.episodes, key=lambda e: not any(is_suspect_in(f, e) for f in own))
    return next((d for e in episodes for d in e.departures if d.column == column), None)


def ranking_caution(episode: Episode) -> str:
    """Empty unless many columns changed together."""
    if not episode.changed_together:
        return ""
    doubt = ", so the first may only have followed the others" * bool(episode.departures)
    return (
        f"At least {len(episode.changed_together)} columns changed at once{doubt}: check for a "
        "change of product, material or set-up."
    )
