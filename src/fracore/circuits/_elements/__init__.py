"""The elements of a circuit. Current flows through each from node `a` to node `b`.

An element is one class, which states its law, its parameters and its netlist line. `base` has the
interface, `laws` the terms that it uses, and `catalogue` the list that the readers go by. A new
element is either a branch, which derives from `Passive`, `ReactiveElement`, `Source`,
`VoltageControlled` or `CurrentControlled`, or an `Element` whose `_parts` are such branches.
"""
