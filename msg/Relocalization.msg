# One attempt to place one image, accepted or not. A score that is not available is NaN.

# The image's stamp, and the map's frame.
std_msgs/Header header
string camera_frame_id

bool accepted
# A stable code, empty if accepted; and the same for a person.
string reason
string message
# Whether the attempt served a request, and whether it changed map->odom.
bool requested
bool applied

# The camera's optical frame in the map, with its calibrated covariance. A rejected candidate keeps its pose.
bool has_pose
geometry_msgs/PoseWithCovariance camera_pose

float64 sigma_cons
float64 sigma_disp
float64 sigma_joint
float64 threshold
# The paper's uncalibrated covariance of the consensus centre, row-major.
float64[9] raw_covariance
# The number of tracks behind the pose.
uint32 support

# Each reference's name and pose, and the camera pose that it implies.
string[] references
geometry_msgs/Pose[] reference_poses
geometry_msgs/Pose[] hypotheses

float64 latency_ms
string[] stages
float64[] stage_ms

# Whether the references were chosen by the predicted pose. If not, the whole map was searched.
bool tracked
# Whether the belief took a pose from this attempt and vouches for it, which a request with a timeout waits for.
# That takes several views, unless there is no odometry or confirm_over_time is false.
bool confirmed

# The floor whose frame the poses are in. It is empty with no pose, and in a map with no floors.
string floor
