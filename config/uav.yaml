/**:
  ros__parameters:
    profile: uav
    aiding:
      nhc: false
