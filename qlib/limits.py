"""Limits on the size of models, runs and logs. Input past one of them is refused.

A bound that belongs to one algorithm, such as its number of iterations, is kept beside it.
"""

SERVERS = 10**9
"""Servers or places in a `Queue` or an Erlang formula. For more, use ``servers=math.inf``."""

BATCH = 10_000
"""Customers in one batch."""

STATES = 10**7
"""Entries of an exact or approximate queue-length distribution."""

CUSTOMERS = 10**11
"""Customers in one call of `simulate`, over all its replications."""

PRESENT = 10**7
"""Customers that a simulation holds at once. They are those present, or one replication of
`simulate_over_time`."""

SOLVED_PRESENT = 100_000
"""Customers present at once in `solve_over_time`."""

REPLICATIONS = 10_000
"""Replications in one call."""

PERIODS = 2_000
"""Periods reported by `solve_over_time` or `simulate_over_time`, or staffed by `fewest_servers`."""

TICKS = 10**11
"""Ticks times servers in one run on a `TimeStep` clock."""

ATOMS = 10**6
"""Values of a discrete scipy.stats distribution."""

TRANSFORM_PANELS = 100_000
"""Quadrature panels in a numerical `lst`. They grow with the imaginary part of its argument."""

SINGLE_SERVER_CAPACITY = 100_000
"""The capacity of an exact M/G/1/K queue, with or without batches or vacations."""

GENERAL_ARRIVAL_SERVERS = 2_000
"""Servers in an exact G/M/c queue whose gaps are not of phase type."""

MAP_STATES = 5_000
"""The capacity times the number of phases in an exact MAP/G/1/K queue."""

OPERATIONS = 10**10
"""Multiplications in one exact solution. Large batches, heavy tails, stiff MAPs and many classes
raise the count."""

HIDDEN_EVENTS = 10_000
"""Vacations, or transitions of a MAP, for each arrival in a simulation, on average."""

CHAIN_STATES = 200_000
"""States of a `MarkovChain`, and so of a network with blocking that `solve` takes."""

SQUARED_STATES = 2_000
"""States of a `MarkovChain` whose `transient` takes any time. A larger one is held to
`OPERATIONS`."""

REDUCTION_STEPS = 4 * 10**7
"""Changes of a rate in the state reduction of a chain that no quicker method can vouch for."""

SYMBOLIC_STATES = 30
"""States of a `MarkovChain` whose stationary distribution is found in symbols."""

POPULATIONS = 4 * 10**6
"""The product of (population + 1) over the closed classes of a network that `solve` takes."""

CLASSES = 100
"""Classes of a `Queue`."""

CLASS_STATIONS = 5_000
"""Classes times stations in a `Network`."""

BLOCK = 1_000
"""States in one block of the matrix-geometric method. That is the arrival phases, times the ways
to spread the servers over the service phases, times the largest batch."""

FITTED_PHASES = 200
"""Phases of a `Coxian.fit`."""

MACHINES = 200
"""Machines in a `Line`."""

BUFFER = 2_000
"""Places in one buffer of a `Line`."""

LINE_STATES = 500_000
"""States of a `Line` that `solve` takes."""

FIXED_SERVICES = 2 * 10**7
"""Machines times jobs in a `LinePath` or `MergePath`, and so in `allocate_work` and its relatives.
Also the customers on all the days that `fewest_servers` searches."""

PASSES = 2_000
"""Passes of `allocate_work`. It then returns its best point, with a note."""

SEARCHED_BUFFERS = 30
"""Buffers in `allocate_buffers`."""

LOG_BYTES = 500 * 10**6
"""The size of a file that `read_log` takes; for a workbook, unpacked."""

LOG_ROWS = 3 * 10**6
"""Rows of a log."""

DEMO_FRAMES = 120
"""Combinations of a demo's controls. Each is a picture of about 20 KB in the page."""

ANIMATED_VISITS = 2_000
"""Visits to a station, or arrivals that it turns away, in one path that `animate` plays."""

ANIMATED_STATIONS = 9
"""Stations or machines that `animate` draws."""

ANIMATED_CLASSES = 5
"""Classes that `animate` tells apart, each by a colour and a shape."""
