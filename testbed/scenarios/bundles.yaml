description: Content bundles for altruistic peers on an ISP's tiers (Maki, Shinkuma and Takahashi).
version: 1
topology: {name: isp-tiers}
trace: {generator: news, days: 25}
size_scale: 0.0625
strategies:
  - {name: peer-assisted, policy: fifo}
  - {name: bundles, policy: fifo}
  - {name: bundles-full, policy: fifo}
# The paper counts traffic alone. To emulate one day, add --set trace.days=1.
emulation: {fidelity: bytes}
