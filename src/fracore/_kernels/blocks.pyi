from fracore._arrays import Real

def filter_blocks(
    taps: Real,
    gather: Real,
    scatter: Real,
    excite: Real,
    observe: Real,
    decay: Real,
    weights: Real,
    state: Real,
    inputs: Real,
    blocks: int,
    complete: int,
    out: Real,
    work: Real,
) -> None: ...
