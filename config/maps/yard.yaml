# A yard of 110 m by 80 m. The dock is at y = -35, and its bays are 4 m apart, from x = -20 to 40.
image: yard.png
resolution: 0.2
origin: [-45.0, -40.0, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
