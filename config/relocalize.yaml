# RIC-Loc owns map->odom. Run no AMCL or SLAM beside it. docs/reference.md lists every parameter.
/**/ricloc:
  ros__parameters:
    image_topics: [camera/image_raw]
    # Images a second. While a pose waits to be confirmed, they are tried as fast as the front end allows.
    rate: 1.0
    # The first pose and any jump wait for several views, or for a standing robot's view to hold.
    confirm_over_time: true
    # Images are tracked at the predicted pose. As a check, the whole map is searched after this many seconds.
    check_period: 30.0
    global_frame_id: map
    odom_frame_id: odom
    base_frame_id: base_link
    tf_broadcast: true
    transform_tolerance: 1.0
    publish_initialpose: false
    planar: false
