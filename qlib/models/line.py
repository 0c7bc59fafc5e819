"""Production lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qlib import _validate as validate
from qlib import limits
from qlib._frozen import set_attributes
from qlib._validate import Floats
from qlib.distributions import Distribution, TimeLike, as_distribution
from qlib.errors import ModelError
from qlib.models.arguments import is_list
from qlib.models.features import Feature, service_features


def buffer_sizes(buffers: object, machines: int) -> tuple[int, ...]:
    """Read the sizes of the buffers between a number of machines."""
    if not is_list(buffers):
        raise ModelError(
            f"buffers is {buffers!r}, but must be a list: "
            "give a size between each machine and the next"
        )
    if len(buffers) != machines - 1:
        raise ModelError(
            f"there are {machines} machines and {len(buffers)} buffers: "
            "give one buffer fewer than machines"
        )
    name = "buffers[{}], which counts the place on the next machine,"
    return tuple(
        validate.whole(name.format(i), size, most=limits.BUFFER) for i, size in enumerate(buffers)
    )


@dataclass(frozen=True)
class Line:
    """Machines in series, with finite buffers between them.

    The first machine never lacks a job, and the last can always hand one on. A machine that
    finishes a job when the next buffer is full keeps it, and stands blocked. So job j leaves
    machine i at

    .. math::

        T_{i,j} = \\max\\bigl(& \\max(T_{i-1,j},\\, T_{i,j-1}) + S_{i,j}, \\\\
        & T_{i+1,\\,j-K_{i+1}}\\bigr).

    Parameters
    ----------
    services : sequence of distributions
        One for each machine, in order.
    buffers : sequence of int
        One fewer. ``buffers[i]`` is :math:`K_{i+1}`. It counts the place on machine i + 1 itself,
        so 1 means no room to wait.

    Examples
    --------
    >>> line = qlib.Line([qlib.Exponential(mean=1.0)] * 2, buffers=[1])
    >>> round(qlib.solve(line).throughput, 6)
    0.666667
    """

    services: Sequence[Distribution]
    buffers: Sequence[int]

    if TYPE_CHECKING:  # The fields are what is kept. These are what may be given.

        def __init__(self, services: Sequence[TimeLike], buffers: ArrayLike) -> None: ...

    def __post_init__(self) -> None:
        if not is_list(self.services) or len(self.services) == 0:
            raise ModelError("services must be a list, with a distribution for each machine")
        validate.paired(services=self.services, buffers=self.buffers)
        machines = len(self.services)
        validate.whole("the number of machines", machines, most=limits.MACHINES)
        services = [as_distribution(time, f"services[{i}]") for i, time in enumerate(self.services)]
        set_attributes(self, services=tuple(services), buffers=buffer_sizes(self.buffers, machines))

    @property
    def features(self) -> frozenset[Feature]:
        """The ways in which the model departs from M/M/1, by which methods take or refuse it."""
        used = {Feature.LINE}
        for service in self.services:
            used |= service_features(service)
        return frozenset(used)

    @property
    def means(self) -> Floats:
        """The mean service time of each machine."""
        return np.array([time.mean for time in self.services])
