"""What a plot of predictions is asked to show, checked before a figure is opened."""

from collections.abc import Sequence
from typing import Any

import attrs

from cgp.plot.answers import Mark
from cgp.plot.canvas import shortened
from cgp.plot.section import Section
from cgp.plot.source import Posterior
from cgp.validation import check_fraction


@attrs.frozen(eq=False)
class Subject:
    """An operator of f, perhaps with the answer to a question about it."""

    posterior: Posterior
    of: str
    level: float
    mark: Mark

    @classmethod
    def checked(cls, posterior: Posterior, of: str, level: float, answer: Any = None) -> "Subject":
        """Unless another operator is named, it is the one that the answer is about."""
        check_fraction("level", level)
        mark = Mark.of(posterior, answer)
        of = mark.about if of == "f" and mark.about != posterior.response else of
        posterior = posterior._about(of)
        posterior._asked(of)
        return cls(posterior, of, level, mark)

    @property
    def is_f(self) -> bool:
        """Whether the data are values of it."""
        return self.of.strip(" `") in ("f", self.posterior.response)

    @property
    def name(self) -> str:
        """For an axis."""
        return self.posterior.response if self.is_f else shortened(self.of)

    def section(self, inputs: str | Sequence[str] | None, at: Any) -> Section:
        """Through the answer, except where `at` says otherwise."""
        section = Section.of(self.posterior, inputs, self.mark.anchor | self.posterior._space.read(at))
        axes = self.mark.axes if inputs is None else None
        return attrs.evolve(section, axes=axes) if axes else section

    def models(self, compare: bool) -> list[tuple[str, Posterior]]:
        """The title and the model of each panel."""
        posterior = self.posterior
        return (
            [("unconstrained", posterior.unconstrained()), ("constrained", posterior)] if compare else [("", posterior)]
        )
