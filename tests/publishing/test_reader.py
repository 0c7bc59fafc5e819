import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from qlib.check.typeset import typeset
from qlib.publishing.agreement import disagreement, same
from qlib.publishing.reader import Reading, read, table_of
from qlib.publishing.tokens import UnreadableError

a, x, s, lam, rho, scv, Wq = sp.symbols("a x s lambda rho c_s^2 W_q", positive=True)
i, j, n, every = sp.symbols("i j n all", integer=True)
p, f, H, r, E, a_bar = map(sp.Function, ["p_#", "f_#(#)", "H^*", "r_{##}", "E[#]", r"\bar a_#"])
member = sp.Function(r"[# \in #]")
TABLE = table_of(
    [a, x, s, lam, rho, scv, Wq, every, p(n), f(n, x), H(s), r(i, j), E(x), a_bar(n), member(i, n)]
)


def value_of(latex):
    ((_, value),) = read(f"W_q = {latex}", TABLE).chains
    return value


@pytest.mark.parametrize(
    ("latex", "meaning"),
    [
        (r"\rho(1-\rho)", rho * (1 - rho)),
        (r"H^*(1-\rho)", H(1 - rho)),
        (r"H^{\ast}\left(s\right)^{n-1}", H(s) ** (n - 1)),
        (r"E[x^2] - E[x]^2", E(x**2) - E(x) ** 2),
        (r"\bar{a}_{n+1} a", a_bar(n + 1) * a),
        (r"c^2_s + W_{q}", scv + Wq),
        (r"x^23", 3 * x**2),
        (r"\frac12 x", x / 2),
        (r"-x^2", -(x**2)),
        (r"a - x - s", a - (x + s)),
        (r"a/x/s", a / (x * s)),
        (r"a^n/n! \cdot x", x * a**n / sp.factorial(n)),
        (r"0.25 + 1{,}000", sp.Rational(4001, 4)),
        (r"r_{ij} - r_{j,i+1} + r_{i0} + r_{12}", r(i, j) - r(j, i + 1) + r(i, 0) + r(1, 2)),
        (r"e^{-\lambda x} \exp(s) \ln x", sp.exp(s - lam * x) * sp.log(x)),
        (r"(x - a)^+ + \min\{a, s\}", sp.Max(0, x - a) + sp.Min(a, s)),
        (r"|x - a|\,|s - 1|", abs(x - a) * abs(s - 1)),
        (r"\lceil x \rceil \binom{n}{i} \sqrt a", sp.ceiling(x) * sp.binomial(n, i) * sp.sqrt(a)),
        (r"\sum_{i=0}^n p_i x + a", sp.Sum(p(i) * x, (i, 0, n)) + a),
        (r"\sum_{k > n} p_k", sp.Sum(p(i), (i, n + 1, sp.oo))),
        (r"\sum_{i \in n} p_i", sp.Sum(member(i, n) * p(i), (i, 1, every))),
        (r"\sum_i \prod_{j=1}^i r_{ij}", sp.Sum(sp.Product(r(i, j), (j, 1, i)), (i, 1, every))),
        (
            r"\int_0^\infty e^{-sx} f_n(x)\,\mathrm{d}x",
            sp.Integral(sp.exp(-s * x) * f(n, x), (x, 0, sp.oo)),
        ),
        (r"f_n''(0) + H^{*\prime}(s)", f(n, x).diff(x, 2).subs(x, 0) + H(s).diff(s)),
        (
            r"\frac{\partial^2 f_n(x)}{\partial x^2} - \frac{d}{dx} x^3",
            f(n, x).diff(x, 2) - 3 * x**2,
        ),
        (r"\lim_{s \to 0} H^*(s)", sp.Limit(H(s), s, 0)),
        (r"\underbrace{a + x}_{\text{both}} s", (a + x) * s),
        (r"\begin{aligned} {} & a \\ & \quad - x. \end{aligned}", a - x),
        (r"\begin{aligned} \max( & a, \\ & x). \end{aligned}", sp.Max(a, x)),
        (
            r"\begin{cases} a, & n \le 2, \\ x & \text{otherwise}. \end{cases}",
            sp.Piecewise((a, n <= 2), (x, True)),
        ),
    ],
)
def test_reads_what_a_person_would(latex, meaning):
    assert same(value_of(latex), meaning)
    assert not same(value_of(latex), meaning + 1)


@pytest.mark.parametrize(
    "latex",
    [
        r"a/x s",
        r"1/2\lambda",
        r"\ln a x",
        r"{a + x} s",
        r"|{a + x} s|",
        r"2\,3",
        r"a \phantom{+ x}",
        r"a % + x",
        r"a \approx x",
        r"a + \cdots + x",
        r"a \text{ minus } x",
        r"\color{white}{-} a",
        r"\mu",
        r"a_1",
        r"a'",
        r"p_n^*",
        r"x^a^s",
        r"(a + x",
        r"a + x)",
        r"\frac{a}",
        r"a }",
        r"a +",
        r"",
        r"a, x",
        r"a \quad x",
        r"1.2.3",
        r"\sqrt[3]{x}",
        r"\int_0^1 x",
        r"\underbrace{a}_{= x}",
        r"\frac{\partial^2 f_n(x)}{\partial x}",
        r"a \tag{2}",
    ],
)
def test_refuses_what_is_unknown_or_ambiguous(latex):
    with pytest.raises(UnreadableError):
        value_of(latex)


def test_a_display_may_hold_several_formulas_and_conditions():
    reading = read(r"a = x = s, \qquad p_n = 1 \quad \text{for } 1 \le n < a.", TABLE)
    assert reading.chains == [[a, x, s], [p(n), 1]]
    assert [str(one) for one in reading.inequalities] == ["1 <= n", "n < a"]


def test_two_symbols_of_one_name_are_refused():
    with pytest.raises(UnreadableError, match="two different symbols named x"):
        table_of([x + sp.Symbol("x")])


@pytest.mark.parametrize(
    ("latex", "complaint"),
    [
        (r"W_q = \frac{a}{\lambda - s}, \quad s < \lambda", None),
        (r"W_q = -a/(s - \lambda) = \frac{2a}{2\lambda - 2s}, \quad \lambda > s", None),
        (r"W_q = \frac{a}{\lambda + s}, \quad s < \lambda", "right side"),
        (r"2 W_q = \frac{a}{\lambda - s}, \quad s < \lambda", "left side"),
        (r"W_q = a = \frac{a}{\lambda - s}, \quad s < \lambda", "step"),
        (r"W_q = \frac{a}{\lambda - s}, \quad s \le \lambda", "inequality"),
        (r"W_q = \frac{a}{\lambda - s}", "inequality"),
        (r"W_q = \frac{a}{\lambda - s}, \quad a = s, \quad s < \lambda", "2 equations"),
        (r"W_q = \frac{a}{\lambda - s} + \frac{0}{0}, \quad s < \lambda", "right side"),
        (r"W_q = \frac{a}{\lambda - s} + 10^{-40}, \quad s < \lambda", "right side"),
    ],
)
def test_a_page_may_be_rearranged_but_not_changed(latex, complaint):
    reason = disagreement(latex, Reading([[Wq, a / (lam - s)]], [s < lam]))
    assert reason is None if complaint is None else complaint in reason


def test_the_derivative_of_a_letter_is_not_taken_for_zero():
    slope = sp.Derivative(Wq, x)
    assert same(value_of(r"\frac{\partial W_q}{\partial x}"), slope)
    for latex in (r"\frac{\partial a}{\partial x}", r"\frac{\partial W_q}{\partial s}", "0"):
        assert not same(value_of(latex), slope)
    assert not same(value_of(r"a + \frac{\partial a}{\partial x}"), a)


def test_the_indices_of_nested_sums_are_kept_apart():
    def nested(term):
        return sp.Sum(p(i) * sp.Sum(term, (j, 1, n)), (i, 1, n))

    assert not same(nested(r(i, j)), nested(r(j, i)))
    assert not same(nested(r(i, j)), nested(r(j, j)))
    assert not same(sp.Sum(p(i), (i, 1, n)), sp.Sum(p(j), (i, 1, n)))


indices = st.sampled_from([n, i, n + 1, n - i, sp.Integer(0), sp.Integer(12)])
leaves = st.one_of(
    st.sampled_from([a, x, s, lam, rho, scv, n, sp.pi]),
    st.fractions(-12, 12, max_denominator=5).map(sp.Rational),
    st.builds(p, indices),
    st.builds(a_bar, indices),
    st.builds(r, indices, indices),
    indices.map(sp.factorial),
    indices.map(lambda index: f(index, x).diff(x).subs(x, 0)),
    st.sampled_from([H(s).diff(s), H(s).diff(s, 2).subs(s, 1)]),
)


def larger(parts):
    return st.one_of(
        st.builds(lambda one, other: one + other, parts, parts),
        st.builds(lambda one, other: one - other, parts, parts),
        st.builds(lambda one, other: one * other, parts, parts),
        st.builds(lambda one, other: one / other, parts, parts),
        st.builds(
            lambda one, power: one**power, parts, st.sampled_from([2, -2, n, n + 1, sp.S.Half])
        ),
        st.builds(lambda one: sp.exp(-x * one), parts),
        st.builds(H, parts),
        st.builds(E, parts),
        st.builds(f, indices, parts),
        st.builds(
            lambda one, last: sp.Sum(one * p(i), (i, 0, last)),
            parts,
            st.sampled_from([n, n - 1, sp.oo]),
        ),
        st.builds(lambda one: sp.Product(one + p(i), (i, 1, n)), parts),
        st.builds(lambda one: sp.Integral(one * f(n, x), (x, 0, a)), parts),
    )


expressions = st.recursive(leaves, larger, max_leaves=8)


@settings(max_examples=250)
@given(expressions)
def test_what_is_printed_reads_back_equal(expression):
    assume(not expression.has(sp.nan, sp.zoo, sp.I))
    assert same(value_of(typeset(expression)), expression)


@given(expressions, st.sampled_from([1, a, p(n), sp.Sum(p(i), (i, 0, n))]))
def test_a_term_more_never_reads_back_equal(expression, extra):
    assume(not expression.has(sp.nan, sp.zoo, sp.I))
    assert not same(value_of(f"{typeset(expression)} + {typeset(sp.sympify(extra))}"), expression)


MARKUP = r"a x p _ ^ { } ( ) [ ] | + - / = , . ' 2 ! \frac \sum \int d \\ H^* E"


@settings(max_examples=400)
@given(st.lists(st.sampled_from(MARKUP.split())))
def test_any_markup_gets_a_verdict_and_never_a_crash(pieces):
    reason = disagreement(" ".join(pieces), Reading([[Wq, a * p(n) + H(x) + E(x)]]))
    assert isinstance(reason, str)
