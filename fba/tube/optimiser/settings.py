"""The optimiser's constants. None enters the bound. A scale is a large move, as in `Model`."""

# Routes
CLEARANCES = (5.0, 3.0, 1.5, 0.2)  # deviations by which obstacles are grown, tried in this order
LEAST_DEVIATION = 5e-5  # of a scale; it stands in where there is no noise
COARSEST_CELL = 1 / 12  # of the map's side; larger cells would misjudge the length of a route
MOST_CELLS = 60_000  # beyond which slanted faces are no longer followed
MOST_GOALS = 64  # the nearest boxes of the goal get routes; each costs a bit per cell
SPEED_STEP = 1.25  # between the speeds at which timed obstacles are tried
DETOURS = 6  # further searches, in which the ways found so far are slow

# The corridor
STATE_MARGIN = 3.0  # least deviations that the first plan keeps from a limit on the state
INPUT_MARGIN = 0.15  # of an input's scale, which it leaves for feedback
INPUT_UNIT = 0.1  # of an input's scale: going over by this weighs as one deviation of a state does
CHANCE_UNIT = 0.1  # of a scale: likewise, for missing a region at a chance before the last
CORRIDOR_EFFORT = 0.03  # the weight of an input of one scale; it evens out the pace
CORRIDOR_ROUNDS = 60  # of choosing the half-spaces again, each of which shifts the pace by a step
FITS = 1e-2  # a shortfall under which a plan is taken to keep its margins

# A first plan for a nonlinear plant
SHOOTING_MARGIN = 0.05  # of an input's scale, which it leaves for feedback
SHOOTING_STEPS = 30  # the most for each size of the units

# The descent
ENOUGH = 1e-9  # of risk; what is left is spent on the regularisation
FIRST_SMOOTHING, LAST_SMOOTHING = 0.03, 1e-10  # of a scale, added to each deviation
NEAR = 7.0  # deviations; an obstacle further off, and behind another's half-space, is left out
MOST_CHANCES = 480  # steps times coordinates; the proof takes an eigenvalue of that size

# The search
SETTLED = 3e-6  # of risk, under which no other route or timing is tried
LEAST_BUDGET, TRIES = 3000, 7  # the budget: this many steps of a small plant, or whole tries
POOR, PERSISTENCE = 5e-3, 6  # while the risk is above the first, routes get this many budgets
SMALL = 1e-3  # a risk under which half of the budget will do
HOPELESS = 0.9  # a risk above which routes are also sought by random inputs
SATURATING = 0.1  # a risk above which the descent starts again from weak feedback

# A steady law
LONG_HORIZON, SHORTEST_PLAN = 1000, 100  # steps: beyond which one is sought; and before it

# The economy
GENTLE_RISK = 1e-5  # what is spent on gentleness, where there is no cost
LEAST_ROOM = 1e-3  # of a scale, added to each deviation unless that raises the risk
STATE_SHARE = 0.01  # the weight of a state's deviation, against an input's
SMOOTH_STEPS = 5.0  # a change counts as the input that it would add up to in this many steps
GENTLE_ROUNDS, COST_ROUNDS = 6, 15  # of ten iterations each
RETIMINGS = 1000.0  # the work that is spent on other timings, as in the search's budget

# The paths of a formula's automaton.
MOST_ORDERS = 24  # that are looked at; all of those through four places
MOST_WAYS = 6  # that are searched; all of those through three
PRICED_WAYS = 3  # that meet the threshold, of which the cheapest is shipped
