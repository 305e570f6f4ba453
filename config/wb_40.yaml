# AASHTO's WB-40 semi-trailer, converted from feet. Each track is the full width, as turning
# templates draw it, and the lock is that of the least design radius, rounded up.
# Masses: the tractor from performance-based-standards/OpenPBS, and the trailer up to the US federal
# limit of 80,000 lb.
/**:
  ros__parameters:
    vehicle:
      name: wb_40
      source: >-
        AASHTO, A Policy on Geometric Design of Highways and Streets (2018), design vehicle WB-40,
        as transcribed by OpenAEC-Foundation/Open-Infra. Estimated: the tractor's rear end, the
        trailer's front end, and the articulation limit.
      chain: [tractor, trailer]
      units:
        tractor:
          mass: 9841
          yaw_inertia: 29910
          centre_of_mass: {x: 2.45}
          axles:
            front: {x: 3.81, track: 2.4384, steering: independent, max_angle: 0.36}
            rear: {x: 0, track: 2.4384}
          rear_hitch: {x: 0}
          body: {front: 4.7244, rear: -0.6096, width: 2.4384}
        trailer:
          mass: 26400
          front_hitch: {x: 7.7724}
          axles:
            axle: {x: 0, track: 2.4384}
          body: {front: 8.6868, rear: -1.3716, width: 2.4384}
          max_articulation: 1.57
