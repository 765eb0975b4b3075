"""Words for a borrower's standing, in headings and cells, as patterns for `units.has_word`."""

import re

from migrato.data.readers.units import TimeUnit, has_word, time_unit, words

DEFAULTED = (
    r"default(ed)?|non_?performing|not_performing|np[lea]|non_?accru\w+|charged?_?off|"
    r"writ(e|ten)_?off|(credit_)?impaired|bankrupt\w*|insolven\w+|liquidat(ed|ion)|"
    r"unlikely_to_pay|utp|work_?out|foreclos\w+|repossessed|ausgefallen|notleidend|defaut"
)
"""In a status."""
DEFAULT_HEADING = (
    rf"{DEFAULTED}|(in|is)?default\w*|dflt|def|non_?perf\w*|impair\w+|unlikel\w+|ausfall\w*|bad"
)
"""In the heading of a flag or a date."""
ENDED = (
    r"closed?|repaid|prepaid|paid(_?off)?|matured|redeemed|terminated|sold|settled|cancell?ed|"
    r"expired"
)
"""In the status of a loan that is no longer there."""
ARREARS = (
    r"arrears?|past_?due|overdue|delinq\w*|dlq|late|dpd\d*|mia|missed|\w*verzug\w*|"
    r"\w*ruckstand\w*|retard|impayes?|mora|atraso|scadut[oi]|\w*achterstand\w*|pst_d|arrrs"
)
NEGATION = (
    r"no|non|not|never|neither|nor|without|nicht|kein\w{0,2}|ohne|pas|sans|aucune?|hors|niet|geen|"
    r"zonder|sem|nao|sin|senza|nessuna?|ej|ikke|inte"
)


def arrears_unit(heading: str) -> TimeUnit | None:
    """The month of `month_end_arrears` is when they were measured, and not their unit."""
    unit = time_unit(re.sub(r"(^|_)(month|year|day)(_|$)", "_", words(heading)))
    if unit is None and has_word(heading, "giorni|gg|dagen"):
        return "days"
    return None if unit == "years" else unit
