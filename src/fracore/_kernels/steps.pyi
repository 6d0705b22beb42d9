from fracore._arrays import Real

def step_modes(
    table: Real,
    bounds: Real,
    weights: Real,
    direct: Real,
    linear: bool,
    differentiate: bool,
    steps: Real,
    inputs: Real,
    state: Real,
    last_input: Real,
    last_output: Real,
    out: Real,
    update: Real,
) -> None: ...
