"""The methods of `StateSpace`, in a base class for each job."""
