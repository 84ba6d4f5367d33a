"""The starvation bound of docs/scaling.md, for any traffic."""

from hypothesis import given, settings
from hypothesis import strategies as st

from litellm_ollama_ext.fleet.line import MAX_PASSES, Line, Ticket

models = st.sampled_from("abc")
requests = st.tuples(models, st.integers(-2, 2))
# Before each grant: who arrives, who gives up, and what is loaded.
rounds = st.tuples(st.lists(requests, max_size=3), st.none() | st.integers(0, 50), st.sets(models))


@settings(max_examples=60, deadline=None, database=None)
@given(first=st.lists(requests, min_size=1, max_size=4), pattern=st.lists(rounds, min_size=1))
def test_a_request_that_finds_n_others_is_served_within_the_bound(first, pattern):
    line, grants_left, arrivals = Line(), {}, iter(range(10**6))

    def join(request):
        ticket = Ticket(next(arrivals), *request)
        grants_left[ticket] = (len(line) + 1) * (MAX_PASSES + 1)
        line.join(ticket)

    def leave(ticket, *, served):
        line.leave(ticket, served=served)
        del grants_left[ticket]

    for request in first:
        join(request)
    for newcomers, quitter, loaded in (pattern * 80)[:80]:
        for request in newcomers:
            join(request)
        if quitter is not None and quitter < len(line):
            leave(list(grants_left)[quitter], served=False)
        if line:
            leave(line.next(loaded), served=True)
        for ticket in grants_left:
            grants_left[ticket] -= 1
        assert all(left > 0 for left in grants_left.values())
        assert len(line) == len(grants_left) == sum(line.waiting_by_model().values())


@settings(max_examples=60, deadline=None, database=None)
@given(st.lists(requests, max_size=MAX_PASSES))
def test_with_nothing_loaded_the_order_is_priority_then_arrival(arrivals):
    line, tickets = Line(), [Ticket(n, *request) for n, request in enumerate(arrivals)]
    for ticket in tickets:
        line.join(ticket)
    for ticket in sorted(tickets, key=lambda ticket: -ticket.priority):
        assert (line.next(()), line.position(ticket)) == (ticket, 1)
        line.leave(ticket, served=True)
