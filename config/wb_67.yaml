# AASHTO's WB-67 semi-trailer, converted from feet. Each track is the full width, as turning
# templates draw it, and the lock is that of the least design radius, rounded up.
# Masses: the tractor from performance-based-standards/OpenPBS, and the trailer up to the US federal
# limit of 80,000 lb.
/**:
  ros__parameters:
    vehicle:
      name: wb_67
      source: >-
        AASHTO, A Policy on Geometric Design of Highways and Streets (2018), design vehicle WB-67,
        as transcribed by OpenAEC-Foundation/Open-Infra. Estimated: the tractor's rear end, and the
        articulation limit.
      chain: [tractor, trailer]
      units:
        tractor:
          mass: 9841
          yaw_inertia: 29910
          centre_of_mass: {x: 4.58}
          axles:
            front: {x: 5.9436, track: 2.5908, steering: independent, max_angle: 0.5}
            rear: {x: 0, track: 2.5908}
          rear_hitch: {x: 0}
          body: {front: 7.1628, rear: -0.9144, width: 2.5908}
        trailer:
          mass: 26400
          front_hitch: {x: 13.8684}
          axles:
            axle: {x: 0, track: 2.5908}
          body: {front: 14.7828, rear: -1.3716, width: 2.5908}
          max_articulation: 1.57
