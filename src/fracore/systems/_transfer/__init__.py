"""The methods of `TransferFunction`, in a base class for each job."""
