"""A column that differed while quality was bad. `episodes` finds it, and it has no term."""

from collections.abc import Sequence

import numpy as np

from linecause.engine.schema.episode import Episode
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.terms.kind import Kind


class InEpisode(Kind):
    name = "episode"
    label = "Changed when quality did"
    titled_by_columns = True
    of_episode = True

    def harmful_variation(
        self, name: str, reading: Floats, behind: Flags, episodes: Sequence[Episode]
    ) -> Floats:
        """Its shift during the episodes, or its wider swings there."""
        harm = np.zeros(len(reading))
        for episode in episodes:
            during = slice(episode.start, episode.end)
            for departure in (each for each in episode.departures if each.column == name):
                wider = departure.inside > departure.outside
                if departure.aspect == "level":
                    harm[during] = reading[during].mean()
                elif departure.aspect in ("spread", "oscillation") and wider:
                    harm[during] = reading[during] - reading[during].mean()
        return harm
