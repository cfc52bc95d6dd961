# AMCL or slam_toolbox owns map->odom. RIC-Loc seeds it at the start, on request, and when it is lost.
# A seed is a pose that was confirmed over time. A localizer whose frame is offset from the map's is not reseeded.
/**/ricloc:
  ros__parameters:
    image_topics: [camera/image_raw]
    rate: 1.0
    tf_broadcast: false
    publish_initialpose: true
    planar: true
    reseed_when_lost: true
    # A particle filter wanders more than this node's own estimate does.
    jump_distance: 0.5
    jump_degrees: 20.0
    # In a map of several floors, give each floor's grid. The map server loads it before AMCL is seeded.
    # floor_maps: ["ground=/maps/ground.yaml", "first=/maps/first.yaml"]
    # load_map_service: map_server/load_map
