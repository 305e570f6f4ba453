# A rigid truck with a dolly and a semi-trailer, about 25 m long.
# Masses: the laden vehicles of performance-based-standards/OpenPBS.
/**:
  ros__parameters:
    vehicle:
      name: truck_dolly_semi
      chain: [truck, dolly, trailer]
      units:
        truck:
          mass: 26000
          axles:
            front: {x: 4.6, track: 2.05, steering: independent, max_angle: 0.7, max_rate: 0.7}
            drive: {x: 0, track: 1.85}
          rear_hitch: {x: -1.7}
          body: {front: 6.0, rear: -2.2, width: 2.55}
        dolly:
          mass: 3200
          front_hitch: {x: 3.9}
          axles:
            axle: {x: 0, track: 2.04}
          rear_hitch: {x: 0}
          body: {front: 1.0, rear: -0.8, width: 2.4}
          max_articulation: 0.9
        trailer:
          mass: 33800
          front_hitch: {x: 7.7}
          axles:
            first: {x: 1.31, track: 2.04}
            second: {x: 0, track: 2.04}
            third: {x: -1.31, track: 2.04}
          body: {front: 9.3, rear: -4.3, width: 2.55}
          max_articulation: 1.3
