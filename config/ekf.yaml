# robot_localization owns map->odom and fuses ricloc/pose. Give this file to both nodes.
# The second section is read only by a filter named ekf_map: start it with `-r __node:=ekf_map`, or rename the section.
/**/ricloc:
  ros__parameters:
    image_topics: [camera/image_raw]
    rate: 2.0
    tf_broadcast: false
    publish_initialpose: false
    planar: true
    # The filter would follow a single stray pose at once, so it gets only those that the belief has taken.
    confirm_jumps: true

/**/ekf_map:
  ros__parameters:
    two_d_mode: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map
    # A pose is stamped with its image, so it arrives late by the time of inference.
    smooth_lagged_data: true
    history_length: 5.0
    odom0: odom
    odom0_config: [false, false, false, false, false, false, true, true, false, false, false, true, false, false, false]
    pose0: ricloc/pose
    pose0_config: [true, true, false, false, false, true, false, false, false, false, false, false, false, false, false]
