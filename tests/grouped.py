"""Problems with groups, kernels and planes."""

import tomllib

from transcribe import Problem


def problem(text):
    return Problem(**tomllib.loads(text))


EPIDEMIC = problem("""
axes = { t = { end = 120, steps = 60 }, g = { kind = "group", count = 16 }, h = { like = "g" } }
controls.v = { over = ["t", "g"], lower = 0, upper = 0.05 }
constraints.doses = "sum(share*v, g) <= 0.01"
objective.minimize = "integral(sum(exp(g/4)*I + 200*share*v^2, g), t)"
[definitions]
share = "(20 - g)/184"
contact = "0.48*(1 + 6*exp(-((g - h)/2)^2))*exp(-g/10)"
force = "sum(contact*I(t, h), h)"
[states]
S = { over = ["t", "g"], initial = "0.999*share", rate = "-force*S - v*S" }
I = { over = ["t", "g"], initial = "0.001*share", rate = "force*S - 0.2*I" }
""")
STAGES = problem("""
axes.t = { discrete = true, steps = 10 }
axes.s = { kind = "group", labels = ["seedling", "isolate", "meadow"] }
axes.r = { like = "s" }
tables.L = { values = [[0, 0.01, 0.03], [1, 1.1, 0], [0, 0.1, 1.05]] }
tables.N0 = { values = [2, 15, 30] }
tables.price = { values = [3, 1.5, 1] }
states.N = { over = ["t", "s"], initial = "N0(s)", next = "sum(L(s, r)*at(N - H, s=r), r)" }
controls.H = { over = ["t", "s"], lower = 0, upper = "N" }
constraints.budget = "sum(price(s)*H, s) <= 6"
objective.minimize = "final(sum(N, s))"
""")
MIXING = problem("""
axes.t = { end = 1, steps = 40 }
axes.a = { kind = "age", end = 1, steps = 40 }
axes.b = { like = "a" }
definitions.force = "integral(30*exp(-((a - b)/0.2)^2)*i(t, b), b)"
states.s = { over = ["t", "a"], initial = 0.99, birth = 1, mortality = "force + v" }
states.i = { over = ["t", "a"], initial = 0.01, birth = 0, mortality = 5, rate = "force*s" }
controls.v = { over = ["t", "a"], lower = 0, upper = 3 }
objective.minimize = "integral(i + 0.01*v^2, t, a)"
""")
DISPERSAL = problem("""
axes.t = { discrete = true, steps = 10 }
axes.x = { kind = "space", end = 1, steps = 80 }
axes.y = { like = "x" }
definitions.G = "integral(2.5*exp(-5*abs(x - y))*at(2.5*N/(1 + N), x=y), y)"
states.N = { over = ["t", "x"], initial = 1, next = "(1 - h)*G" }
controls.h = { over = ["t", "x"], lower = 0, upper = 0.9 }
objective.maximize = "sum(exp(-0.04*t)*integral(h*G - h^2/2, x), t)"
""")
SQUARE = problem("""
axes.t = { end = 1, steps = 20 }
axes.x = { kind = "space", end = 1, steps = 8 }
axes.y = { kind = "space", end = 1, steps = 16 }
controls.u = { over = ["t", "x", "y"] }
objective.minimize = "integral(n^2 + u^2, t, x, y)"
[states.n]
over = ["t", "x", "y"]
initial = "1 + cos(pi*x)*cos(2*pi*y)"
diffusion = 0.05
rate = "u"
""")

# These three have hand-derived adjoints, and matrices that are not symmetric.
PATCHES = problem("""
axes.t = { end = 4, steps = 16 }
axes.g = { kind = "group", labels = ["north", "middle", "south"] }
axes.h = { like = "g" }
parameters.m = 0.3
tables.M = { values = [[0, 1, 0], [0.2, 0, 2], [0.5, 0.1, 0]] }
controls.u = { over = ["t", "g"], lower = 0, upper = 1 }
objective.maximize = "integral(sum(u*N - u^2/2, g), t)"
[states.N]
over = ["t", "g"]
initial = "g/2"
rate = "N*(1 - N/g) + m*sum(M(h, g)*N(t, h) - M(g, h)*N, h) - u*N"
[adjoint.q]
state = "N"
rate = "-u - q*(1 - 2*N/g - u) - m*sum(M(g, h)*(q(t, h) - q), h)"
""")
RIVER = problem("""
axes.t = { discrete = true, steps = 5 }
axes.x = { kind = "space", end = 1, steps = 16 }
axes.y = { like = "x" }
definitions.K = "3*exp(-20*(x - y - 0.15)^2)"
controls.h = { over = ["t", "x"], lower = 0, upper = 1 }
objective.maximize = "sum(integral(h*N - h^2, x), t)"
[states.N]
over = ["t", "x"]
initial = 1
next = "integral(K*at(2*(1 - h)*N/(1 + N), x=y), y)"
[adjoint.q]
state = "N"
previous = "h + 2*(1 - h)/(1 + N)^2*integral(K(y, x)*next(q(t, y)), y)"
""")
CANNIBALS = problem("""
axes.t = { end = 1, steps = 12 }
axes.a = { kind = "age", end = 1, steps = 12 }
axes.b = { like = "a" }
definitions.K = "piecewise(b > a, b, 0.2)"
controls.u = { over = ["t", "a"], lower = 0, upper = 2 }
objective.maximize = "integral(a*u*p - u^2/2, t, a)"
[states.p]
over = ["t", "a"]
initial = "1 - a/2"
birth = "integral(3*a*p, a)"
mortality = "u + integral(K*p(t, b), b)"
[adjoint.q]
state = "p"
rate = '''-a*u - 3*a*q(t, 0) + q*(u + integral(K*p(t, b), b))
  + integral(K(b, a)*p(t, b)*q(t, b), b)'''
""")
HAND_DERIVED = {"patches": PATCHES, "river": RIVER, "cannibals": CANNIBALS}

# Each of these joins several mechanisms.
COMBINED = {
    "a chain of stages": problem("""
axes = { t = { end = 2, steps = 12 }, g = { kind = "group", count = 4 } }
controls.u = { over = ["t", "g"], lower = 0, upper = 1 }
objective.maximize = "integral(sum(g*u*n - 2*u^2, g), t) + final(at(n, g=2))"
[states.n]
over = ["t", "g"]
initial = "1/g"
rate = '''piecewise(g > 1, 0.8*n(t, g - 1), 2*n(t, 4)/(1 + sum(n, g))) - 0.8*n - u*n
  + piecewise(g < 4, 0.1*n(t, g + 1)^2, 0)'''
"""),
    "scenarios of classes": problem("""
axes.t = { discrete = true, steps = 8 }
axes.k = { kind = "group", count = 3 }
axes.a = { kind = "class", start = 1, end = 4 }
axes.b = { like = "a" }
tables.r = { values = [0.8, 1.2, 2] }
controls.F = { lower = 0, upper = 2 }
constraints.floor = "sum(n, a) >= 1.4"
objective.maximize = "sum(sum(a*n*(1 - exp(-F*a/4)), a, k)/3 - F^2, t)"
[states.n]
over = ["t", "a", "k"]
initial = "1/a"
next = "n*exp(-0.2 - F*a/4 - 0.05*sum(piecewise(b >= a, b/a, 0)*n(t, b, k), b))"
birth = "r(k)*sum(a*n, a)/(1 + sum(n, a))"
plus_group = true
"""),
    "patches with age": problem("""
axes.t = { end = 1, steps = 12 }
axes.a = { kind = "age", end = 1, steps = 12 }
axes.g = { kind = "group", count = 2 }
axes.h = { like = "g" }
tables.M = { values = [[0.9, 0.3], [0.1, 0.7]] }
controls.u = { over = ["t", "g", "a"], lower = 0, upper = 2 }
objective.maximize = "integral(sum(a*u*p - u^2/2, g), t, a) + integral(p(t, 2, 1), t)"
[states.p]
over = ["t", "g", "a"]
initial = "g*(1 - a/2)"
birth = "sum(M(g, h)*integral(2*a*p(t, h, a), a), h)"
mortality = "0.3 + u + 0.2*sum(p, g)"
"""),
    "mutation and diffusion": problem("""
axes = { t = { end = 1, steps = 12 }, x = { kind = "space", end = 1, steps = 12 }, y.like = "x" }
definitions = { K = "exp(-((x - y - 0.1)/0.3)^2)", total = "integral(K, x)" }
controls.u = { over = ["t", "x"], lower = 0, upper = 2 }
objective.maximize = "integral(u*n - u^2, t, x)"
[states.n]
over = ["t", "x"]
initial = "1 + x"
diffusion = 0.02
rate = "integral(K/total*n(t, y), y) - n*integral(n, x) - u*n"
left = { value = "integral(1.2*y*n(t, y), y)" }
right = { flux = "0.05*n" }
"""),
    "fleets and species": problem("""
axes.t = { end = 4, steps = 16 }
axes.s = { kind = "group", count = 3 }
axes.f = { kind = "group", labels = ["trawl", "line"] }
axes.r = { like = "s" }
axes.e = { like = "f" }
tables.q = { values = [[1, 0], [0.5, 0.5], [0, 1]] }
tables.A = { values = [[1, 0.2, 0], [0.5, 1, 0.1], [0, 0.3, 1]] }
tables.Q = { values = [[1, 0.3], [0.1, 1]] }
definitions.F = "sum(q(s, f)*E, f)"
controls.E = { over = ["t", "f"], lower = 0, upper = 1 }
objective.maximize = "integral(sum(F*N, s) - sum(Q(f, e)*E*E(t, e), f, e)/2, t)"
[states.N]
over = ["t", "s"]
initial = 0.5
rate = "N*(1 - sum(A(s, r)*N(t, r), r) - F)"
lower = 0.4
"""),
    "a kernel on a plane": problem("""
axes.t = { discrete = true, steps = 3 }
axes.x = { kind = "space", end = 1, steps = 8 }
axes.y = { kind = "space", end = 1, steps = 8 }
axes.v = { like = "x" }
axes.w = { like = "y" }
definitions.K = "2*exp(-4*((x - v - 0.1)^2 + (y - w)^2))"
definitions.G = "integral(K*at(3*N/(1 + N), x=v, y=w), v, w)"
states.N = { over = ["t", "x", "y"], initial = 1, next = "(1 - h)*G" }
controls.h = { over = ["t", "x", "y"], lower = 0, upper = 0.9 }
objective.maximize = "sum(integral(h*G - h^2/2, x, y), t)"
"""),
    "a control along one side": problem("""
axes.t = { end = 1, steps = 12 }
axes.x = { kind = "space", end = 1, steps = 8 }
axes.y = { kind = "space", end = 2, steps = 10 }
controls.u = { over = ["t", "y"], lower = 0 }
objective.maximize = "integral(n, t, x, y) - integral(u^2, t, y)/10"
[states.n]
over = ["t", "x", "y"]
initial = "x*(2 - y)*y"
diffusion = "0.1*(1 + x*y/2)"
rate = "n*(1 - n)"
boundary = { value = 0 }
right.x = { slope = "u - n" }
"""),
    "an unstable pair": problem("""
axes = { t = { end = 20, steps = 100 }, g = { kind = "group", count = 2 }, h = { like = "g" } }
states.x = { over = ["t", "g"], initial = "g", rate = "sum((0.3 + 0.2*g)*x(t, h), h) + u" }
controls.u = { over = ["t", "g"] }
objective.minimize = "integral(sum(x^2 + u^2, g), t)"
"""),
}
