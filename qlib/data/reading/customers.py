"""Read a table that has a row for each customer."""

from dataclasses import replace

import numpy as np
import pandas as pd

from qlib._validate import Floats, Ints
from qlib.data.log import DAY, HOUR, Flags, dominant_share, duration_text
from qlib.data.reading import doubts, labels, names, outcomes
from qlib.data.reading.durations import holds_plain_numbers
from qlib.data.reading.ledger import Ledger
from qlib.data.reading.options import OFF, Options
from qlib.data.reading.questions import Question, counted, flag, listed, quoted
from qlib.data.reading.records import Records
from qlib.data.reading.roles import LABELS, Roles
from qlib.data.reading.table import Table
from qlib.data.reading.timestamps import Form, Timestamps
from qlib.data.reading.values import Values
from qlib.data.reading.visits import Visits
from qlib.errors import ModelError

NOBODY = "no (server|agent|one)|nobody|unassigned"


class CustomerReader:
    """Turns the chosen columns into `Records`. Every array here has an entry for each row."""

    def __init__(self, table: Table, roles: Roles, options: Options) -> None:
        table.load([*roles.taken(), 0])  # a total is often labelled in the first column
        self.table = table
        self.roles = roles
        self.options = options
        self.notes = [*table.notes, *roles.notes]
        self.cautions = list(roles.cautions)
        self.ledger = Ledger(table)
        timed = [i for role, i in roles.columns().items() if role not in (*LABELS, "date")]
        self.values = Values(table, [*timed, *roles.added], options, self.notes)
        self.rows = len(table.lines)
        self.visits = Visits(self.values, roles)
        self.times = self.visits.times
        self.service_unit: str | None = None

    def read(self) -> Records:
        recorded = self._recorded_services()
        signs = self._signs(recorded)
        self._leave_out_other_rows(recorded, signs)
        abandoned = self._who_gave_up(recorded, signs)
        self._refuse_bad_times(abandoned)
        waits = self._waits(recorded, abandoned)
        services = self._services(recorded, waits, abandoned)
        arrival = self._arrivals(waits, services, abandoned)
        records = self._records(arrival, waits, services, abandoned)
        self.notes.insert(0, self._columns_read())
        return records

    # What became of each row

    def _recorded_services(self) -> Floats | None:
        """Return the service as the file gives it, before anything is added or taken off."""
        roles = self.roles
        timed = None
        if "end" in self.times:
            timed = self.visits.between("start" if "start" in self.times else "arrival", "end")
        if roles.service is None:
            return timed

        column = self.table[roles.service]
        said = self.options.service_unit
        if "arrival" in self.times and not said:
            self._require_length(roles.service)
        self.service_unit = said or roles.units.get(roles.service) or self._unit_of_service()
        seconds = self.values.lengths(roles.service, self.service_unit)
        seconds = doubts.undo_spreadsheet_hours(
            column.in_unit(self.service_unit), seconds, said, self.notes
        )
        if timed is not None and "start" in self.times:
            self._require_agreement(roles.service, seconds, timed)
        return seconds

    def _unit_of_service(self) -> str | None:
        index = self.roles.service
        assert index is not None
        unit = self.values.unit(index)
        column = self.table[index]
        if unit or not holds_plain_numbers(column) or "arrival" not in self.times:
            return unit
        arrival = self.times["arrival"]
        if self.roles.date is not None and arrival.form is Form.CLOCK:
            arrival = replace(arrival, days=self.table[self.roles.date].labels[0].astype(float))
        if not doubts.can_only_be_seconds(column, self.values.numbers(index), arrival):
            return None
        self.cautions.append(
            f"{self._name(index)} states no unit, and was read in seconds because minutes would be "
            "far too long. If that is wrong, give --unit."
        )
        return "seconds"

    def _require_length(self, index: int) -> None:
        if doubts.looks_like_a_clock(self.table[index], self.times["arrival"]):
            text = (
                f"{self._name(index)} keeps falling just after the arrival, like a time of day. If "
                f"it is one, name it with {flag('start', 'NAME')} or --end. If it is a length, say "
                "so with --service-unit minutes"
            )
            raise Question(text, start=self.table.argument(index), service=None)

    def _require_agreement(self, index: int, seconds: Floats, timed: Floats) -> None:
        both = (timed >= 0) & (seconds >= 0)
        excess = seconds[both].sum() - timed[both].sum()
        has_wrap_up = excess > 0 and names.says(self.table.header[index], names.HANDLE)
        if abs(excess) > 0.1 * seconds[both].sum() and not has_wrap_up:
            raise Question(
                f"{self._name(index)} averages {seconds[both].mean():.3g} s, but start to end "
                f"averages {timed[both].mean():.3g} s: choose with {flag('service', 'NAME')}, or "
                "with --start and --end",
                service=self.table.argument(index),
            )

    def _signs(self, recorded: Floats | None) -> outcomes.Signs:
        none = np.zeros(self.rows, dtype=bool)
        if recorded is None:
            return outcomes.Signs(none, none, none, none)
        if self.roles.service is not None:
            blank = self.table[self.roles.service].blank | (
                self.values.numbers(self.roles.service) == -1
            )
        else:
            blank = self.visits.never["end"] | self.visits.never.get("start", none)
        zero = recorded == 0
        never_started = none
        started = none
        if "start" in self.visits.never and self.roles.start != self.roles.arrival:
            never_started = self.visits.never["start"]
            started = ~never_started
            if not self.roles.service_has_wait:
                never_started = never_started & (blank | zero)
        return outcomes.Signs(blank, zero, never_started, started)

    def _leave_out_other_rows(self, recorded: Floats | None, signs: outcomes.Signs) -> None:
        roles = self.roles
        ledger = self.ledger
        amounts = np.full(self.rows, np.nan) if recorded is None else recorded
        first_time = next(iter(self.times.values()), None)
        untimed = np.isnan(amounts) if first_time is None else first_time.unread
        ledger.leave_out_totals(untimed, [self.table[i] for i in (0, *roles.taken())], amounts)
        if roles.direction is not None:
            ledger.leave_out(labels.outbound(self.table[roles.direction]), "outbound or internal")
        if roles.status is not None:
            outcomes.leave_out_by_status(self.table[roles.status], self.options, signs, ledger)
        elif set(self.options.abandoned) - {OFF} or self.options.exclude:
            raise ModelError(
                f"no column of {self.table.name} seems to have those statuses: name it with "
                f"{flag('status', 'NAME')}; {self.table.describe()}"
            )
        if self.visits.arrival_joins_queue():
            never_queued = self.visits.never["arrival"] & (signs.blank | signs.zero)
            ledger.leave_out(never_queued, "left before joining the queue")

    def _who_gave_up(self, recorded: Floats | None, signs: outcomes.Signs) -> Flags:
        kept = self.ledger.kept
        gave_up = np.zeros(self.rows, dtype=bool)
        served = np.zeros(self.rows, dtype=bool)
        if self.roles.status is not None:
            status = self.table[self.roles.status]
            gave_up, served = outcomes.gave_up_by_status(
                status, self.options, signs, kept, self.notes
            )
        if recorded is not None and self.options.placeholders != OFF:
            served &= ~(
                signs.never_started & signs.zero
            )  # whatever the status, there was no service
            undecided = kept & ~gave_up & ~served
            on_clock = any(times.form is not Form.ELAPSED for times in self.times.values())
            if self.options.placeholders == "abandoned":
                gave_up |= undecided & (signs.blank | signs.zero)
            else:
                gave_up |= outcomes.gave_up_by_placeholder(
                    signs, recorded, undecided, on_clock, self.notes
                )
        return gave_up

    def _refuse_bad_times(self, abandoned: Flags) -> None:
        for role, times in self.times.items():
            if role == "end" and self.roles.service is not None and "start" not in self.times:
                continue  # it gives only the waits of those who gave up
            unread = times.unread if role == "arrival" else times.unread & ~abandoned
            column = self.table[getattr(self.roles, role)]
            self.ledger.refuse(column, unread, "is not a time like the others")

    # The lengths of time

    def _waits(self, recorded: Floats | None, abandoned: Flags) -> Floats | None:
        """Take each wait from the first source that has it."""
        roles = self.roles
        if roles.arrival is None or self.options.wait == OFF:
            return None
        sources = []
        if "start" in self.times and roles.start != roles.arrival:
            sources.append(np.where(abandoned, np.nan, self._waits_until_start(abandoned)))
        if roles.abandon_wait is not None:
            sources.append(np.where(abandoned, self._abandon_waits(roles.abandon_wait), np.nan))
        if roles.wait is not None:
            column = self._other_lengths(roles.wait)
            if not (column[abandoned] > 0).any():  # a speed of answer is 0 for those never answered
                column = np.where(abandoned, np.nan, column)
            sources.append(column)
        if roles.visit is not None and recorded is not None:
            sources.append(self._other_lengths(roles.visit) - np.nan_to_num(recorded))
        if "end" in self.times and not roles.arrival_is_after_wait:
            sources.append(np.where(abandoned, self.visits.between("arrival", "end"), np.nan))
        if recorded is not None:  # the "duration" of a call that was never answered is its wait
            sources.append(np.where(abandoned & (recorded > 0), recorded, np.nan))

        waits = np.full(self.rows, np.nan)
        for source in sources:
            waits = np.where(np.isnan(waits) & (source >= 0), source, waits)
        if np.isnan(waits).all():
            return None
        for index, rows in [(roles.wait, ~abandoned), (roles.abandon_wait, abandoned)]:
            if index is not None:
                self._note_unread_waits(index, rows & np.isnan(waits), rows & ~np.isnan(waits))
        return waits

    def _note_unread_waits(self, index: int, unknown: Flags, known: Flags) -> None:
        """Such a row is still demand, so it is kept. If none is known, the column was not used."""
        column = self.table[index]
        unread = np.flatnonzero(unknown & ~column.blank & self.ledger.kept)
        if len(unread) and known.any():
            lines = listed([self.table.lines[row] for row in unread], 5)
            self.notes.append(
                f"{self._name(index)} has {counted(len(unread), 'cell')} that could not be read as "
                f"a wait, such as {quoted(column.values[unread[0]])} ({self.table.place} {lines}); "
                "those customers are kept, and their waits are unknown"
            )

    def _waits_until_start(self, abandoned: Flags) -> Floats:
        assert self.roles.arrival is not None and self.roles.start is not None
        waits = self.visits.between("arrival", "start")
        early = (waits < 0) & (waits >= -self.options.skew) & ~abandoned
        if (early & self.ledger.kept).any():
            self.notes.append(
                f"{counted(int((early & self.ledger.kept).sum()), 'service')} began up to "
                f"{self.options.skew:g} s before the arrival, which was taken for clock skew and "
                "no wait"
            )
        waits[early] = 0
        fault = f"is earlier than {self._name(self.roles.arrival)}"
        self.ledger.refuse(self.table[self.roles.start], (waits < 0) & ~abandoned, fault)
        return waits

    def _abandon_waits(self, index: int) -> Floats:
        column = self.table[index]
        arrival = self.times["arrival"]
        if not holds_plain_numbers(column):
            times = self.values.times(index)
            waits = times.since(arrival)
            known = waits[~np.isnan(waits) & (times.seconds > 0)]
            if times.form is Form.DATED or (
                len(known) and np.mean((known >= 0) & (known < HOUR)) > 0.9
            ):
                return waits
        return self._other_lengths(index)

    def _other_lengths(self, index: int) -> Floats:
        """Read a wait, a hold or a wrap-up. Plain numbers without a unit are like the service's."""
        column = self.table[index]
        unit = self.roles.units.get(index) or self.values.unit(index)
        service = self.roles.service
        if unit is None and service is not None:
            alike = holds_plain_numbers(column) == holds_plain_numbers(self.table[service])
            if alike and self.service_unit:
                unit = self.service_unit
                self.notes.append(
                    f"{self._name(index)} was taken to be in {unit}, like the service"
                )
        needed = self.roles.service_has_wait or self.roles.arrival_is_after_wait
        if unit is None and holds_plain_numbers(column) and not (needed or self.options.wait):
            self.cautions.append(
                f"{self._name(index)} states no unit, and was not used: give --unit."
            )
            return np.full(self.rows, np.nan)
        if unit is None and not holds_plain_numbers(column):
            unit = "seconds"  # for the odd plain number among times such as 1:30
        seconds = self.values.lengths(index, unit)
        said = self.options.service_unit
        return doubts.undo_spreadsheet_hours(column.in_unit(unit), seconds, said, self.notes)

    def _services(
        self, recorded: Floats | None, waits: Floats | None, abandoned: Flags
    ) -> Floats | None:
        roles = self.roles
        if recorded is None:
            return None
        served = ~abandoned
        if roles.end is not None and (roles.service is None or roles.start is not None):
            began = "start" if "start" in self.times else "arrival"
            fault = f"is earlier than {self._name(getattr(roles, began))}"
            self.ledger.refuse(
                self.table[roles.end], served & (self.visits.between(began, "end") < 0), fault
            )
        if roles.service is not None:
            column = self.table[roles.service]
            self.ledger.refuse(
                column, served & np.isnan(recorded), "is not a length of time like the others"
            )
            self.ledger.refuse(column, served & (recorded < 0), "is negative")

        services = np.where(served, recorded, np.nan)
        if roles.service_has_wait and waits is not None:
            services -= np.nan_to_num(waits)
            visit = roles.end if roles.service is None else roles.service
            assert visit is not None
            too_short = services < -self.options.skew
            self.ledger.refuse(self.table[visit], too_short, "leaves less time than the wait")
            services = np.maximum(services, 0)
            self.notes.append(f"{self._name(visit)} includes the wait, which was taken off")
        elif roles.service is not None and (recorded[abandoned] > 0).any():
            self.cautions.append(
                f"{self._name(roles.service)} has a length even for those who gave up, so it may "
                "include the wait. If so, the services are too long and too many servers are "
                "advised."
            )
        return services + self._added_work(served)

    def _added_work(self, served: Flags) -> Floats:
        roles = self.roles
        parts = {}
        for index in roles.added:
            seconds = self._other_lengths(index)
            if not np.isnan(seconds).all():
                unread = served & ~(seconds >= 0) & ~self.table[index].blank
                self.ledger.refuse(
                    self.table[index], unread, "is not a length of time like the others"
                )
                parts[index] = seconds
        if roles.wrap_up_end is not None and "end" in self.times:
            parts[roles.wrap_up_end] = self.values.times(roles.wrap_up_end).since(self.times["end"])
        added = np.zeros(self.rows)
        for seconds in parts.values():
            added += np.where(seconds > 0, seconds, 0)
        counted_rows = served & self.ledger.kept
        if parts and counted_rows.any():
            self.notes.append(
                f"the service includes {self.table.quoted(parts)}, on average "
                f"{duration_text(added[counted_rows].mean())}; --add none leaves that out"
            )
        return added

    def _arrivals(
        self, waits: Floats | None, services: Floats | None, abandoned: Flags
    ) -> Timestamps | None:
        """Return when each customer came. A call's earlier ringing is added to `waits`."""
        roles = self.roles
        if roles.arrival is None:
            return None
        arrival = self.values.on_days(self.times["arrival"], roles.arrival, roles.date, self.ledger)
        unknown = np.full(self.rows, np.nan)
        if roles.arrival_is_after_wait and waits is not None:
            arrival = arrival.earlier(np.nan_to_num(waits))
            self.notes.append("each arrival was found by taking the wait off the start")
        if roles.call_id is not None:
            earlier = outcomes.merge_legs(
                self.table[roles.call_id],
                DAY * arrival.days + arrival.seconds,
                unknown if waits is None else waits,
                unknown if services is None else services,
                abandoned,
                self.ledger,
            )
            arrival = arrival.earlier(earlier)
            if waits is not None:
                waits += earlier
        return arrival

    # The result

    def _records(
        self,
        arrival: Timestamps | None,
        waits: Floats | None,
        services: Floats | None,
        abandoned: Flags,
    ) -> Records:
        skipped = self.ledger.close(self.options, self.notes)
        kept = self.ledger.kept
        records = Records(
            name=self.table.name,
            lines=np.array(self.table.lines)[kept],
            abandoned=abandoned[kept],
            services=None if services is None else services[kept],
            waits=None if waits is None else waits[kept],
            agents=self._agents(kept, abandoned),
            services_are_timed=self.roles.end is not None,
            waits_are_dated=self._waits_are_dated(),
            left_out=self.ledger.left_out,
            skipped=skipped,
            notes=self.notes,
            cautions=self.cautions,
        )
        if arrival is not None:
            records.arrivals, records.origin = self.values.from_first_midnight(arrival, kept)
            records.weekdays = self.values.weekdays(arrival, self.roles.date, kept)
            records.on_clock = arrival.form is not Form.ELAPSED
        if self.roles.service is not None:
            records.smaller_unit = doubts.smaller_unit(
                self.table[self.roles.service], self.service_unit
            )
        if records.services is not None:
            observed = records.services[~records.abandoned]
            if share := dominant_share(observed):
                line = records.lines[~records.abandoned][observed.argmax()]
                self.notes.append(
                    f"the service on {self.table.place} {line} is {duration_text(observed.max())}, "
                    f"{100 * share:.0f} % of all the work"
                )
        return records

    def _waits_are_dated(self) -> bool:
        if "start" not in self.times or self.roles.start == self.roles.arrival:
            return False
        return all(times.form is Form.DATED for times in self.times.values())

    def _agents(self, kept: Flags, abandoned: Flags) -> Ints | None:
        if self.roles.agent is None:
            return None
        column = self.table[self.roles.agent]
        named = (~abandoned & ~column.blank & ~labels.meaning(column, NOBODY))[kept]
        if not named.any():
            return None
        agents = np.full(len(named), -1)
        agents[named] = pd.factorize(column.labels[0][kept][named])[0]
        return agents

    def _columns_read(self) -> str:
        read = [
            f"{role.replace('_', ' ')} from {self._name(index)}"
            for role, index in self.roles.columns().items()
        ]
        if self.roles.added:
            read.append(f"more work from {self.table.quoted(self.roles.added)}")
        return "read " + ", ".join(read)

    def _name(self, index: int) -> str:
        return quoted(self.table.header[index])
