# A counterbalance forklift that tows a cart. It steers with its rear axle, so a positive steering
# angle turns it to the right. The body includes the forks.
/**:
  ros__parameters:
    vehicle:
      name: forklift_cart
      source: Illustrative dimensions and masses, of the 2 t class.
      chain: [forklift, cart]
      units:
        forklift:
          mass: 3500
          centre_of_mass: {x: -0.8}
          axles:
            drive: {x: 0, track: 0.95}
            steer: {x: -1.5, track: 0.9, steering: independent, max_angle: 1.2, max_rate: 1.2}
          rear_hitch: {x: -1.9}
          body: {front: 1.55, rear: -1.85, width: 1.15}
        cart:
          mass: 800
          front_hitch: {x: 2.2}
          axles:
            axle: {x: 0, track: 0.9}
          body: {front: 1.0, rear: -0.9, width: 1.1}
          max_articulation: 1.3
