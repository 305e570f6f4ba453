# A farm tractor with a two-axle turntable trailer. The drawbar and the front axle on its turntable
# are a unit, and the body with the rear axle is another.
/**:
  ros__parameters:
    vehicle:
      name: farm_tractor
      source: Illustrative dimensions and masses, for a 110 kW tractor and an 18 t trailer.
      chain: [tractor, turntable, trailer]
      units:
        tractor:
          mass: 7000
          centre_of_mass: {x: 1.1}
          axles:
            front: {x: 2.65, track: 1.9, steering: independent, max_angle: 0.85, max_rate: 0.7}
            rear: {x: 0, track: 1.9}
          rear_hitch: {x: -0.9}
          body: {front: 3.6, rear: -0.9, width: 2.5}
        turntable:
          mass: 900
          front_hitch: {x: 2.6}
          axles:
            axle: {x: 0, track: 1.9}
          rear_hitch: {x: 0}
          body: {front: 0.55, rear: -0.55, width: 2.3}
          max_articulation: 1.1
        trailer:
          mass: 17100
          front_hitch: {x: 3.6}
          axles:
            axle: {x: 0, track: 1.9}
          body: {front: 4.3, rear: -1.0, width: 2.5}
          max_articulation: 1.3
