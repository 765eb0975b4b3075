from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import migrato as mg

LOANS = pd.DataFrame({"rating": [*"BADA"], "exposure": 1, "sector": "x"})
UNSEEN = "no default observed"


@pytest.mark.parametrize("converged", [True, False])
@pytest.mark.parametrize(
    "compute",
    [
        mg.risk.expected_credit_loss,
        lambda *both: mg.risk.loss_distribution(*both, simulations=100, levels=0.9),
    ],
)
def test_loans_in_a_rating_that_never_defaulted_are_flagged(static, compute, converged):
    moves = np.broadcast_to([[90, 10, 0], [10, 80, 10]], static.data.moves.shape)
    verdict = replace(static.verdict, problems=() if converged else ("R-hat is 2",))
    fit = replace(static, method="nuts", data=replace(static.data, moves=moves), verdict=verdict)
    seen, unseen = ("", UNSEEN) if converged else ("not converged", f"not converged; {UNSEEN}")
    result = compute(fit, LOANS)
    assert result.loans["flag"].tolist() == [seen, unseen, seen, unseen]
    assert result.summary("rating")["flag"].tolist() == [unseen, seen, seen, seen]
    assert set(result.summary("sector").get("flag", [""])) == {seen}
    assert ("flag" in compute(fit, LOANS[:1]).loans) != converged
