"""Loans placed on a fit's ratings, sectors and calendar."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from migrato.arrays import Floats, Integers
from migrato.data import Counts, periods
from migrato.data.agencies import plain
from migrato.data.delinquency import DAYS_TO_DEFAULT
from migrato.data.lengths import LONGEST_YEARS
from migrato.data.options import Source
from migrato.data.readers.codes import MAX_CODES, ScaleError
from migrato.data.readers.ordering import own_letters_doubt
from migrato.data.readers.table import name_key
from migrato.data.readers.unused import Suspect
from migrato.errors import InputError, flag, listing, name_rows
from migrato.inference.derived import default_flags
from migrato.risk.level import require_default
from migrato.risk.loan_files.columns import naming
from migrato.risk.loan_files.reading import Portfolio, read_portfolio
from migrato.risk.portfolio.dates import other_date
from migrato.risk.portfolio.notches import Notches, is_agency_scale, places_of, with_notches
from migrato.risk.projection import Projection

type PortfolioSource = Portfolio | Source

NO_SECTOR = "(none)"


@dataclass(frozen=True, eq=False)
class Book:
    """A portfolio in a fit's terms, loan by loan."""

    loans: Portfolio
    states: tuple[str, ...]
    rating: Integers
    """Into `states`. A loan that is in default, for whatever reason, has the last."""
    origination: Integers
    """The same at origination; -1 where it is not known."""
    notches: Notches
    years: Floats
    """To maturity."""
    sectors: tuple[str, ...]
    sector: Integers
    """Into `sectors`, which are the portfolio's own."""
    groups: Floats
    """[group, the model's sector, from]: the mixes of sectors that loans follow."""
    group: Integers
    flags: tuple[str, ...]
    """For each state, what the data lacks for its PD; empty where no loan has that rating."""
    notes: tuple[str, ...]
    cautions: tuple[str, ...]

    @property
    def defaulted(self) -> np.ndarray:
        return self.rating == len(self.states) - 1

    @property
    def impaired_at_origination(self) -> np.ndarray:
        return self.loans.poci | (self.origination == len(self.states) - 1)

    def frame(self) -> pd.DataFrame:
        """The columns that open every table of loans. The id is the row where there is none."""
        table, columns = self.loans.table, self.loans.columns
        found = {"id": table.cells[columns["id"]].to_pandas() if "id" in columns else table.rows}
        found["rating"] = pd.Categorical.from_codes(self.rating, pd.Index(self.states))
        if "sector" in columns:
            found["sector"] = pd.Categorical.from_codes(self.sector, pd.Index(self.sectors))
        return pd.DataFrame({**found, "exposure": self.loans.exposure})


def _ratings(
    loans: Portfolio, role: str, counts: Counts, notes: list[str]
) -> tuple[Integers, dict[str, int]]:
    """Each loan's label, and each label's place on the fit's scale; -1 where there is none.

    Notches find their letter grade.
    """
    table, column = loans.table, loans.columns[role]
    codes, labels = table.labels(column, MAX_CODES, "ratings")
    scale = f"is not on the fit's scale ({listing(counts.states, 30)}); use --map CODE=RATING"
    try:
        found = places_of(labels, counts.states, loans.renamed)
    except ScaleError as error:
        table.refuse(np.isin(codes, [labels.index(code) for code in error.codes]), column, scale)
        raise InputError(f"{table.source}: {error}") from None
    moved = [
        f"{label} as {counts.states[at]}"
        for label, at in zip(labels, found, strict=True)
        if at >= 0 and plain(label) != plain(counts.states[at])
    ]
    notes += [f"In {column}, read {listing(sorted(moved))}."] * bool(moved)
    if role == "rating":
        table.refuse(np.array([*found, -1])[codes] < 0, column, scale)
    return codes, dict(zip(labels, found, strict=True))


def _own_letters(loans: Portfolio, counts: Counts, places: dict[str, int]) -> list[str]:
    """The doubt that histories raise, until every letter has been mapped."""
    mapped = {plain(code) for code in loans.renamed}
    letters = {label: at for label, at in sorted(places.items()) if plain(label) in (*"ABCD",)}
    unmapped = [label for label, at in places.items() if at >= 0 and plain(label) not in mapped]
    if not is_agency_scale(counts.ratings) or not letters.keys() & unmapped:
        return []
    pairs = ",".join(f"{k}={counts.states[at]}" for k, at in letters.items() if k in unmapped)
    advice = f"give each grade's rating, by editing {flag('--map', pairs)}, which is this reading"
    return [f"{loans.source}: {text}" for text in own_letters_doubt([*letters, *unmapped], advice)]


def _both_ratings(
    loans: Portfolio, counts: Counts, notes: list[str], cautions: list[str]
) -> tuple[Integers, Notches]:
    """[today or origination, loan]: places on the fit's scale; and the notches."""
    codes, places = np.full((2, len(loans)), -1), dict[str, int]()
    for row, role in enumerate(("rating", "origination_rating")):
        if role in loans.columns:
            own, found = _ratings(loans, role, counts, notes)
            places |= found
            codes[row] = np.array([*map(list(places).index, found), -1])[own]
    cautions += _own_letters(loans, counts, places)
    notches = Notches.of(codes, places, loans.renamed, counts.ratings)
    return np.array([*places.values(), -1])[codes], notches


def _unused_sectors(loans: Portfolio, projection: Projection) -> list[str]:
    if len(projection.mix()) == 1 or "sector" in loans.columns:
        return []
    known = {name_key(name) for name in projection.counts.sectors}
    suspect = Suspect(
        meaning="give the loans' sectors, which have PDs of their own",
        advice=lambda cells: f"give {naming('sector', cells.name)}",
        content=lambda cells: {*map(name_key, cells.drop_nulls().head(1000))} <= known,
    )
    return loans.review([suspect])


def _years(
    loans: Portfolio,
    projection: Projection,
    performing: np.ndarray,
    notes: list[str],
    cautions: list[str],
) -> Floats:
    column = next((name for role, name in loans.columns.items() if "maturity" in role), "")
    years: np.ndarray = loans.maturity
    cause = "is not above 0; give an overdue or open-ended loan its expected life"
    if years.dtype.kind == "M":
        period = periods.parse(projection.now)
        if period.months is None:
            raise InputError(f"{loans.source}: the fit has no dates, so give maturities in years")
        years = (years - np.datetime64(period.end)).astype(float) / 365.25
        notes.append(f"Maturities count from {period.end}.")
        cause = f"is not in the {LONGEST_YEARS} years after {period.end}, when the forecast starts"
        if doubt := other_date(loans, period.end, projection.counts.periods):
            cautions.append(f"{loans.source}: {doubt}.")
        cause += "; give an overdue or open-ended loan the date on which you expect it to end"
        if doubt and (performing & (years <= 0)).any():
            cause += f". {doubt}"
    years = np.asarray(years, float)
    loans.table.refuse(performing & ((years <= 0) | (years > LONGEST_YEARS)), column, cause)
    return np.where(performing, years, np.clip(years, 0, LONGEST_YEARS))


def _sectors(
    loans: Portfolio, projection: Projection, notes: list[str]
) -> tuple[tuple[str, ...], Integers, Floats, Integers]:
    """The portfolio's sectors and each loan's; the groups and each loan's."""
    table, column, known = loans.table, loans.columns.get("sector"), projection.counts.sectors
    codes, labels = np.full(len(loans), -1), list[str]()
    if column is not None:
        codes, labels = table.labels(column, 10_000, "sectors")
    if NO_SECTOR in labels:
        empty = labels.index(NO_SECTOR)
        codes = np.where(codes == empty, -1, codes - (codes > empty))
        labels.remove(NO_SECTOR)
    sector = np.where(codes < 0, len(labels), codes)
    names = (*labels, *[NO_SECTOR] * bool((codes < 0).any()))
    if len(projection.mix()) == 1:
        notes += ["The model has no sectors, so the loans' sectors change no PD."] * bool(labels)
        return names, sector, projection.mix()[None], np.zeros(len(loans), int)
    loose = {name_key(name): name for name in known}
    matched = [label if label in known else loose.get(name_key(label)) for label in labels]
    if column is not None:
        unknown = [at for at, name in enumerate(matched) if name is None]
        table.refuse(np.isin(codes, unknown), column, f"is not among the fit's ({listing(known)})")
    if (codes < 0).any():
        notes.append(f"With no sector, the data's mix is used: {name_rows(table.rows[codes < 0])}.")
    return (
        names,
        sector,
        np.array([projection.mix(n) for n in [*matched, None][: len(names)]]),
        sector,
    )


def place(portfolio: PortfolioSource, projection: Projection) -> Book:
    """Check every loan against the fit. Stage 3, or 90 days past due, is default."""
    require_default(projection.fit)
    loans = portfolio if isinstance(portfolio, Portfolio) else read_portfolio(portfolio)
    counts, notes = projection.counts, list(loans.notes)
    if loans.renamed:
        columns = [loans.columns[r] for r in ("rating", "origination_rating") if r in loans.columns]
        codes = [c for n in columns for c in loans.table.labels(n, MAX_CODES, "ratings")[1]]
        loans = replace(loans, renamed=with_notches(loans.renamed, codes, counts.states))
    cautions = [*projection.cautions, *loans.cautions, *_unused_sectors(loans, projection)]
    (rating, origination), notches = _both_ratings(loans, counts, notes, cautions)
    default = len(counts.ratings)
    impaired = ((loans.least_stage == 3) | (loans.days_past_due >= DAYS_TO_DEFAULT)) & (
        rating < default
    )
    if impaired.any():
        rows = name_rows(loans.table.rows[impaired])
        notes.append(f"In default by stage, flag or days past due, whatever the rating: {rows}.")
    rating = np.where(impaired, default, rating)
    years = _years(loans, projection, rating < default, notes, cautions)
    sectors, sector, groups, group = _sectors(loans, projection, notes)

    held = np.bincount(rating, minlength=default + 1)[:-1] > 0
    flags = np.where(held, default_flags(projection.fit), "")
    unseen = np.array(counts.ratings)[flags != ""]
    if len(unseen) and projection.fit.is_estimated:
        notes.append(f"The data has no default from {listing(unseen)}: priors shape those PDs.")
    return Book(
        loans,
        counts.states,
        rating,
        origination,
        notches,
        years,
        sectors,
        sector,
        groups,
        group,
        (*flags.tolist(), ""),
        tuple(notes),
        tuple(cautions),
    )
