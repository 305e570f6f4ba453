# A three-wheeled tow tractor with three quad-steer carts. Each cart's drawbar turns its front axle,
# and a rod turns the rear axle as far the other way. The drawbar and front axle are a unit.
/**:
  ros__parameters:
    vehicle:
      name: quad_steer_train
      source: Illustrative dimensions and masses, for carts that carry a 1.2 m pallet.
      chain: [tugger, first_bar, first, second_bar, second, third_bar, third]
      units:
        tugger:
          mass: 1100
          axles:
            front: {x: 1.1, steering: independent, max_angle: 1.1, max_rate: 1.5}
            rear: {x: 0, track: 0.75}
          rear_hitch: {x: -0.4}
          body: {front: 1.4, rear: -0.3, width: 0.9}
        first_bar:
          mass: 40
          front_hitch: {x: 0.85}
          axles:
            axle: {x: 0, track: 0.65}
          rear_hitch: {x: 0}
          body: {front: 0.1, rear: -0.1, width: 0.7}
          max_articulation: 1.3
        first:
          mass: 600
          front_hitch: {x: 1.0}
          axles:
            axle: {x: 0, track: 0.65, steering: linked, follows: articulation, ratio: -1}
          rear_hitch: {x: -0.5}
          body: {front: 1.2, rear: -0.2, width: 0.85}
          max_articulation: 0.8
        second_bar:
          mass: 40
          front_hitch: {x: 0.85}
          axles:
            axle: {x: 0, track: 0.65}
          rear_hitch: {x: 0}
          body: {front: 0.1, rear: -0.1, width: 0.7}
          max_articulation: 1.3
        second:
          mass: 600
          front_hitch: {x: 1.0}
          axles:
            axle: {x: 0, track: 0.65, steering: linked, follows: articulation, ratio: -1}
          rear_hitch: {x: -0.5}
          body: {front: 1.2, rear: -0.2, width: 0.85}
          max_articulation: 0.8
        third_bar:
          mass: 40
          front_hitch: {x: 0.85}
          axles:
            axle: {x: 0, track: 0.65}
          rear_hitch: {x: 0}
          body: {front: 0.1, rear: -0.1, width: 0.7}
          max_articulation: 1.3
        third:
          mass: 600
          front_hitch: {x: 1.0}
          axles:
            axle: {x: 0, track: 0.65, steering: linked, follows: articulation, ratio: -1}
          body: {front: 1.2, rear: -0.2, width: 0.85}
          max_articulation: 0.8
