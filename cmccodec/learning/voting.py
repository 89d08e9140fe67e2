"""Majority voting, which steadies a stream of labels at the cost of some delay."""

from collections import Counter, deque

from cmccodec._support.record import whole_number

MAX_VOTES = 10_000


class MajorityVote:
    """The commonest of the last `n_votes` labels. In a tie, the standing answer stays.

    `n_votes` is from 1 to 10,000, and delays a change of label by about half as many frames.
    """

    def __init__(self, n_votes: int) -> None:
        self._recent: deque[str] = deque(maxlen=whole_number("vote", n_votes, 1, MAX_VOTES))
        self._answer = ""

    def push(self, label: str) -> str:
        """Add the newest frame's label, and return the answer that now stands."""
        self._recent.append(label)
        counts = Counter(reversed(self._recent))
        leader, most = counts.most_common(1)[0]
        if counts[self._answer] < most:
            self._answer = leader
        return self._answer

    def reset(self) -> None:
        """Forget the labels so far, as after a break in the stream."""
        self._recent.clear()
