<?xml version="1.0"?>
<!-- A rack with two boards, 0.3 m deep and 0.6 m wide. Its origin is on the floor. -->
<robot name="rack">
  <link name="posts">
    <collision>
      <origin xyz="-0.135 -0.315 0.65"/>
      <geometry><box size="0.03 0.03 1.3"/></geometry>
    </collision>
    <collision>
      <origin xyz="-0.135 0.315 0.65"/>
      <geometry><box size="0.03 0.03 1.3"/></geometry>
    </collision>
    <collision>
      <origin xyz="0.135 -0.315 0.65"/>
      <geometry><box size="0.03 0.03 1.3"/></geometry>
    </collision>
    <collision>
      <origin xyz="0.135 0.315 0.65"/>
      <geometry><box size="0.03 0.03 1.3"/></geometry>
    </collision>
  </link>
  <link name="lower">
    <collision>
      <origin xyz="0 0 -0.01"/>
      <geometry><box size="0.3 0.6 0.02"/></geometry>
    </collision>
  </link>
  <joint name="lower" type="fixed">
    <parent link="posts"/>
    <child link="lower"/>
    <origin xyz="0 0 0.85"/>
  </joint>
  <link name="upper">
    <collision>
      <origin xyz="0 0 -0.01"/>
      <geometry><box size="0.3 0.6 0.02"/></geometry>
    </collision>
  </link>
  <joint name="upper" type="fixed">
    <parent link="posts"/>
    <child link="upper"/>
    <origin xyz="0 0 1.13"/>
  </joint>
</robot>
