/**:
  ros__parameters:
    profile: land
    aiding:
      nhc: true
