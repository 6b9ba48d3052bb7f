description: A day of Beijing's video requests on 310 Wi-Fi hotspots, after Ma et al.
version: 1
topology: {name: beijing, layout: scattered}
trace: {generator: city}
forecast: oracle       # the paper plans one slot from that slot's own requests
size_scale: 0.00001    # bodies of 1 kB
strategies: [nearest, local-random, rbcaer, joint]
