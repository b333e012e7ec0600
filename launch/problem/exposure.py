"""Sites whose rows Newton's token would all but show to their neighbours."""

from agent.problem.declared import Problem
from agent.problem.remarks import listing

ROWS_PER_ENTRY = 3  # of x. It is DataSHIELD's default for a GLM, which allows 0.33 parameters for each row


def exposure_warning(method: str, problem: Problem, rows: dict[str, int]) -> str:
    least = ROWS_PER_ENTRY * problem.features
    few = [name for name, count in rows.items() if 0 < count < least]
    if method != "newton" or not few:
        return ""
    return (
        f"newton lets neighbours work out a site's cross-products, which expose its rows when it has under {least:,}, "
        f"as with {listing(few)}; --method accelerated, with a penalty, shows less"
    )
