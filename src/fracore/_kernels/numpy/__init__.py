"""The kernels in plain NumPy. They specify the compiled ones, and declare their types.

A module here has the names, the parameters and the array layouts of the ``.pyx`` of the same name,
and leaves the same state behind, so that either can go on where the other stopped. It ignores the
scratch space and the tables that only the compiled loop needs. Like that loop it overflows
silently, and its caller looks at the result.

A complex array arrives as *pairs*: viewed as real, with a last axis twice as long. The modules that
`_kernels.KERNELS` does not list hold what the kernels share.
"""
