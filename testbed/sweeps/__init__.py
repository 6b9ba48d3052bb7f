"""Many runs of one scenario, over changed keys and seeds."""
