"""What every package needs to take input from users: errors, units, options, registries."""
