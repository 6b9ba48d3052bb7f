"""Article 3624860 in Mobile Information Systems (2016): tiers for user-generated video."""
