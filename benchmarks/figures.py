"""Printing figures beside their targets."""


def heading(text):
    print(f"\n{text}", flush=True)


def show(label, value, *, at_most=None, at_least=None, detail=""):
    verdict = ""
    if at_most is not None:
        verdict = f"<= {at_most:<5g}{'met' if value <= at_most else 'MISSED'}"
    elif at_least is not None:
        verdict = f">= {at_least:<5g}{'met' if value >= at_least else 'MISSED'}"
    print(f"  {label:<46}{value:>7.2f}  {verdict:<16}{detail}".rstrip(), flush=True)
