# A 16.5 m tractor and semi-trailer, with its three trailer axles as one. Each track is the full
# width, as turning templates draw it.
# Masses: from performance-based-standards/OpenPBS, with the last trailer laden up to 40 t in all.
/**:
  ros__parameters:
    vehicle:
      name: eu_semi
      source: >-
        The FGSV's 2001 design vehicle Sattelzug, as transcribed by OpenAEC-Foundation/Open-Infra,
        at the 2.55 m width of Directive 96/53/EC. Estimated: the articulation limit.
      chain: [tractor, trailer]
      units:
        tractor:
          mass: 9841
          yaw_inertia: 29910
          centre_of_mass: {x: 2.44}
          axles:
            front: {x: 3.8, track: 2.55, steering: independent, max_angle: 0.69}
            rear: {x: 0, track: 2.55}
          rear_hitch: {x: 0.73}
          body: {front: 5.23, rear: -0.85, width: 2.55}
        trailer:
          mass: 30150
          front_hitch: {x: 7.75}
          axles:
            axle: {x: 0, track: 2.55}
          body: {front: 9.36, rear: -4.25, width: 2.55}
          max_articulation: 1.57
