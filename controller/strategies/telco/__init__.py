"""Li and Simon, "In a Telco-CDN, Pushing Content Makes Sense" (2013), and a solver with a bound."""
