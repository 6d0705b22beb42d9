"""What every kind of element has to state consistently."""

import math

import pytest

from fracore.circuits._elements.catalogue import KINDS, expression_tokens, netlist_kinds

TOKENS = expression_tokens()


def test_no_two_kinds_share_a_prefix_or_a_token():
    assert len(netlist_kinds()) == sum(kind._syntax is not None for kind in KINDS)
    assert len(TOKENS) == sum(len(kind._tokens) for kind in KINDS)


@pytest.mark.parametrize("token", TOKENS.values(), ids=TOKENS)
def test_the_monomials_of_an_element_are_the_coefficients_of_its_parts(token):
    fields = {field: 0.3 + 0.2 * k for k, field in enumerate(token.kind.value_fields)}
    element = token.kind(f"{token.spelling}1", "a", "b", **fields)
    for part, monomial in zip(element._parts(), element._monomials(), strict=True):
        order, tau = fields.get(monomial.order, monomial.order), fields.get(monomial.tau, 1.0)
        value = math.exp(monomial.log_factor) * element.value**monomial.exponent * tau**order
        assert (part.value, part._order) == pytest.approx((value, order), rel=1e-14)
