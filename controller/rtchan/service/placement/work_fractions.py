"""How a decision's limit of work is shared among its parts.

Each number is the fraction that one part may take of the work that is still left. So the parts
together stay within the limit, and something remains for telling why a request was refused.
"""

ROUTING = 0.85
CHANGING = 0.8
MAKING_ROOM = 0.3
NEGOTIATION = 0.4
DIAGNOSIS = 0.5
EACH_ADVICE = 0.25
EACH_REPAIR = 0.6
PARTIAL_REPAIR = 0.7
ALL = 1.0
