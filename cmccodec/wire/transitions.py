"""The tables that code each value given its code in the frame before."""

from collections.abc import Mapping, Sequence

from cmccodec._support.errors import CodecError
from cmccodec.wire import range_coding
from cmccodec.wire.entropy import Table


class Transitions:
    """`choices` gives, for each value by name, the index in `tables` for each previous code."""

    def __init__(
        self, tables: Sequence[Table], choices: Mapping[str, Sequence[int]], levels: Sequence[int]
    ) -> None:
        for (name, chosen), n_levels in zip(choices.items(), levels, strict=True):
            if len(chosen) != n_levels or not all(0 <= at < len(tables) for at in chosen):
                raise CodecError(
                    f"to code across frames, {name!r} needs one of the profile's {len(tables)} "
                    f"transitions for each of its {n_levels} levels"
                )
            if any(len(tables[at]) != n_levels for at in chosen):
                raise CodecError(f"each transition of {name!r} needs {n_levels} counts")
        if len(set().union(*choices.values())) < len(tables):
            raise CodecError("the profile has a transition that no value uses")
        for table in tables:
            range_coding.check_table(table)
        models = [range_coding.make_model(table) for table in tables]
        self._models = [[models[at] for at in chosen] for chosen in choices.values()]

    def after(self, codes: Sequence[int]) -> list[range_coding.Model]:
        """Each value's model in the frame that follows these codes."""
        return [models[code] for models, code in zip(self._models, codes, strict=True)]
