<!--
  For Jazzy's bt_navigator. It plans once for each goal: planner_node itself waits for
  obstacles and plans again. There are no recoveries, since Spin and BackUp fold a trailer.
-->
<root BTCPP_format="4" main_tree_to_execute="MainTree">
  <BehaviorTree ID="MainTree">
    <PipelineSequence>
      <GoalUpdatedController>
        <ComputePathThroughPoses goals="{goals}" path="{path}" planner_id="GridBased"
          error_code_id="{compute_path_error_code}"/>
      </GoalUpdatedController>
      <FollowPath path="{path}" controller_id="FollowPath"
        error_code_id="{follow_path_error_code}"/>
    </PipelineSequence>
  </BehaviorTree>
</root>
